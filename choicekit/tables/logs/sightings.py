"""Which users were seen in which arms."""

import polars as pl

from choicekit.counts import Counts, Users
from choicekit.tables.logs.options import LogOptions
from choicekit.tables.shelf import Scratch, Shelf


class Sightings:
    def __init__(self, scratch: Scratch) -> None:
        self._shelf = Shelf("user", scratch)

    def add(self, rows: pl.DataFrame) -> None:
        pass

    def users(self, counts: Counts, options: LogOptions) -> Users | None:
        return None
