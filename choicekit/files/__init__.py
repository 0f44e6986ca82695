"""The file layer: the only code that opens a file."""
