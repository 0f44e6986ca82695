"""`Workspace`: all that one run of a command reads and writes."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Self

import polars as pl

from choicekit.api import cautions
from choicekit.api.arguments import id_texts
from choicekit.api.frames import Data, FilePath, as_polars, is_list, is_path
from choicekit.api.summary import Listener, Summary
from choicekit.designs.base import Design
from choicekit.errors import InputError, argument, did_you_mean
from choicekit.files.encoding import compressed, table_bytes, table_format
from choicekit.files.output import STDOUT, Outputs, check_writable
from choicekit.files.reader import Reader
from choicekit.files.sources import STDIN, Source, identity
from choicekit.files.workbook import Sheets
from choicekit.models.base import Model
from choicekit.models.ranked import RankedLists
from choicekit.tables import inputs
from choicekit.tables.items import Items, read_items
from choicekit.tables.table import Table

Frames = pl.DataFrame | Iterable[pl.DataFrame]


@dataclass
class Workspace:
    """The first fields are the `FileArguments`. Files written inside the `with` block appear when it ends well."""

    output: FilePath | None = None
    format: str | None = None
    column: Mapping[str, str | Sequence[str]] | None = None
    charset: str | None = None
    decimal: str | None = None
    raw_text: bool = False
    sheet: str | None = None
    summary: Summary = field(default_factory=lambda: Summary(Listener()))
    takes_stdout: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.column or {}, Mapping):
            raise TypeError(f"column must be a dict, such as {{'choice': 'sku'}}, not {self.column!r}")
        self._columns = {
            name.lower(): ",".join(map(str, theirs)) if is_list(theirs) else str(theirs or "")
            for name, theirs in (self.column or {}).items()
        }
        self._decimal = self.decimal and {"point": ".", "comma": ","}[self.decimal]
        self._reader = Reader(self._columns, self.charset, self._decimal, self.raw_text, Sheets(self.sheet))
        self.stack = ExitStack()  # holds the scratch copies of pipes
        self.targets: list[str] = []
        self._outputs = Outputs()
        self._inputs: set[object] = set()
        self._tables: list[Table] = []
        self._designs: list[tuple[Data, Design]] = []

    def __enter__(self) -> Self:
        if self.output is not None:
            self.claim_output(self.output)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self.stack:
            self._outputs.close(publish=kind is None)

    @property
    def destination(self) -> str | None:
        """Where the result is written: a path, `STDOUT`, or None if it is only returned."""
        if self.output is None:
            return STDOUT if self.takes_stdout else None
        return os.fspath(self.output)

    def table(self, data: Data, name: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
        """A file, or a table in memory that messages call `name`. `Table.frames` streams it."""
        table = self.open(
            self._source(data) if is_path(data) else data, name, [*required, *optional], required
        )
        for column in required:
            table.slot(column)
        return table

    def open(
        self, data: Source | Data, name: str, columns: Sequence[str], required: Sequence[str] = ()
    ) -> Table:
        """`columns` are those that such a table may have. A source must have been claimed."""
        if isinstance(data, Source):
            table = self._reader.open(data, columns, self.stack, required)
        else:
            table = Table.from_frame(as_polars(data, name), name, self._columns, self._decimal)
        self._tables.append(table)
        return table

    def items(self, data: Data) -> Items:
        return read_items(self.table(data, "the items table", ["item"], ["revenue"]))

    def listed_items(self, items: Data | Iterable[object]) -> Items:
        """An items table, or a plain list of ids."""
        if not is_list(items):
            return self.items(items)  # type: ignore[arg-type]
        names = pl.DataFrame({"item": id_texts(items)}, schema={"item": pl.String})
        return read_items(Table.from_frame(names, "the list of items"))

    def design(self, data: Data) -> Design:
        """Read once, however often it is asked for, as it may come from a pipe."""
        for known, design in self._designs:
            if known is data:
                return design
        design = inputs.read_design(self.table(data, "the design", ["arm", "item"], ["traffic", "available"]))
        self._designs.append((data, design))
        return design

    def nests(self, data: Data) -> dict[str, tuple[str, ...]]:
        return inputs.read_nests(self.table(data, "the nests table", ["item", "nest"]))

    def rankings(self, data: Source | Data) -> RankedLists:
        source = self._source(data) if is_path(data) else data
        return inputs.read_rankings(
            self.open(source, "the rankings table", ["ranking", "count"], ["ranking"])
        )

    def model(self, model: Model | Source | FilePath) -> Model:
        """Whatever a command does with a model, it repeats what is known against it."""
        if isinstance(model, Model):
            cautions.about_misfit(model)
            return model
        if not (is_path(model) or isinstance(model, Source)):
            raise TypeError(
                f"the model must be a Model or the path of a model file, not {type(model).__name__}"
            )
        from choicekit.files.model_file import read_model

        source = model if isinstance(model, Source) else self._source(model)
        loaded = read_model(source)
        cautions.about_misfit(loaded, source.name)
        return loaded

    def truth(self, truth: Model | Data) -> Model:
        """A model or a rankings table."""
        if not is_path(truth):
            return self.model(truth) if isinstance(truth, Model) else self.rankings(truth)
        from choicekit.files.model_file import is_model

        source = self._source(truth).rereadable(self.stack)
        is_document = not source.name.endswith(".parquet") and is_model(source)
        return self.model(source) if is_document else self.rankings(source)

    def deliver_table(self, frames: Frames) -> pl.DataFrame:
        """Write the command's table where it was asked for, and return it. The shell gets no rows back."""
        if self.takes_stdout:
            self.write_table(frames)
            return pl.DataFrame()
        table = frames if isinstance(frames, pl.DataFrame) else pl.concat(frames)
        self.write_table(table)
        return table

    def write_table(self, frames: Frames, path: FilePath | None = None) -> None:
        """To `path`, or else to the destination. Frames are written as they come."""
        if (target := self._target(path)) is not None:
            frames = [frames] if isinstance(frames, pl.DataFrame) else frames
            self._outputs.write(target, self.encoded(frames, target, self.format if path is None else None))

    def write_model(self, model: Model, path: FilePath | None = None) -> None:
        from choicekit.files.model_file import model_bytes

        if (target := self._target(path)) is not None:
            self._outputs.write(target, compressed([model_bytes(model)], target))

    def write_bytes(self, data: bytes, path: FilePath | None = None) -> None:
        if (target := self._target(path)) is not None:
            self._outputs.write(target, compressed([data], target))

    def refuse_table_output(self, reason: str, example: str, *also: str) -> None:
        """For a result that is no table. `also` has more extensions that would mislead."""
        if self.format or (self.destination or "").lower().endswith((".csv", ".parquet", *also)):
            raise InputError(f"{reason}. Use {argument('output', example)}, without {argument('format')}.")

    def encoded(self, frames: Iterable[pl.DataFrame], target: str, kind: str | None) -> Iterator[bytes]:
        kind = kind or table_format(target)
        if kind == "parquet" and target == STDOUT and sys.stdout and sys.stdout.isatty():
            raise InputError(
                f"Parquet is not for a terminal. Add {argument('output', metavar='FILE')}, or pipe it."
            )
        return compressed(table_bytes(frames, kind, self.raw_text), target)

    def claim_input(self, source: Source) -> Source:
        if source.path == STDIN and STDIN in self._inputs:
            raise InputError("- is given twice, but stdin can be read only once. Put one of them in a file.")
        self._inputs |= {source.path, identity(source.path)} - {None}
        self._refuse_overwriting()
        return source

    def claim_output(self, output: FilePath) -> str:
        if (path := os.fspath(output)) != STDOUT:
            check_writable(path)
            if os.path.realpath(path) in map(os.path.realpath, self.targets) and path != os.devnull:
                raise InputError(f"{path} is named for two outputs. Give each its own file.")
            self.targets.append(path)
            self._refuse_overwriting()
        return path

    def _source(self, path: FilePath) -> Source:
        return self.claim_input(Source.at(os.fspath(path)))

    def _refuse_overwriting(self) -> None:
        for path in self.targets:
            if identity(path) in self._inputs:
                raise InputError(f"{path} is both an input and an output. Write to another file.")

    def _target(self, path: FilePath | None) -> str | None:
        self._refuse_unused_columns()
        self._reader.sheets.refuse_unused()
        return self.destination if path is None else self.claim_output(path)

    def _refuse_unused_columns(self) -> None:
        """A slip in the user's name for `count` would otherwise count each row once, in silence."""
        for name, theirs in self._columns.items():
            if theirs and self._tables and not any(table.titled(theirs) for table in self._tables):
                hint = did_you_mean(theirs, [title for table in self._tables for title in table.header])
                raise InputError(f"{argument('column', {name: theirs})}: no input has that column{hint}.")
