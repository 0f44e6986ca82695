"""The command layer: parse, call, print. The only code that prints."""
