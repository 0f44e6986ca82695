"""Sales, with the stock, the visits and the schedule that go with them, to `Counts` and their `Periods`.

`rows` reads the cells of all four tables. `ledger` adds up the sales as they stream by, and `shop` holds the others.
`days` says which store-days are periods, `shelves` what was on offer in them, and `assemble` makes the result.
"""
