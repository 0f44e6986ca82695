"""A module for each subcommand: its flags and help, and the call of its function in `api`."""
