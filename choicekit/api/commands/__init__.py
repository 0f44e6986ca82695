"""A module for each command: its function, and what its summary says."""
