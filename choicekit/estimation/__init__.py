"""The tables of ways to fit a model: `from_counts` without attributes, and `from_cases` with them."""
