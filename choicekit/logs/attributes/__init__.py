"""Logs with attributes, to `Cases`.

`plans` tells how to read a table, and `titles` finds its columns such as `price.tea`. `long`, `wide` and `sales` each
read one kind of table into a `Draft`, with `values` for the attributes and `heads` for what a case has as a whole.
`assemble` puts the draft in order and merges its equal cases. The rows wait in `piles`, as the numbers of `codes`.
"""
