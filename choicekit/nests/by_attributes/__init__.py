"""The search for nests in a log with attributes. `docs/attributes.md` has the method.

`scores` says how well a group of items does as a nest, `chain` samples partitions from those scores, and `search`
alternates that with exact fits.
"""
