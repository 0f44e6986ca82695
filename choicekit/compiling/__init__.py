"""How code is compiled with numba, and kept on disk."""
