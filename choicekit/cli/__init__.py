"""The command line: parse the flags, call `api`, and print. It is the only code that prints."""
