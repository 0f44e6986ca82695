"""A module per subcommand. Heavy imports wait until the command runs."""
