"""`Workspace`: all that one run of a command reads and writes, and the flags that say how."""

import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import typer

from choicekit.cli.log_flags import LogFiles, LogFlags, pairs
from choicekit.errors import InputError, did_you_mean, name_some, warn
from choicekit.files.output import STDOUT, Outputs, check_writable
from choicekit.files.sources import STDIN, Source, expand, identity, refuse_repeats, scratch_space

if TYPE_CHECKING:
    import polars as pl

    from choicekit.counts import Counts
    from choicekit.designs.base import Design
    from choicekit.files.reader import Reader
    from choicekit.logs import LogOptions, Tally
    from choicekit.models.base import Model
    from choicekit.models.ranked import RankedLists
    from choicekit.tables.inputs import Items
    from choicekit.tables.table import Table

__all__ = ["LogFiles", "LogFlags", "Workspace"]


def _option(*names: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Files")


@dataclass
class Workspace:
    """Files written inside the `with` block appear when it ends well, or by `typer.Exit`."""

    output: Annotated[
        str | None, _option("--output", "-o", text="Write here, not to stdout.", metavar="FILE")
    ] = None
    format: Annotated[
        Literal["csv", "parquet"] | None,
        _option("--format", text="The output's format, if not its extension's."),
    ] = None
    column: Annotated[
        list[str] | None,
        _option(
            "--column", text="Your name for a column, as in choice=sku. Repeatable.", metavar="NAME=YOURS"
        ),
    ] = None
    charset: Annotated[
        str | None, _option("--charset", text="The encoding of input that is not Unicode.", metavar="NAME")
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None,
        _option("--decimal", text="The decimal mark, where 1,234 is ambiguous."),
    ] = None
    raw_text: Annotated[
        bool,
        _option("--raw-text", text="Neither add nor remove the ' that keeps a CSV id from being a formula."),
    ] = False

    def __post_init__(self) -> None:
        self._columns = {
            name.lower(): theirs for name, theirs in pairs(self.column or (), "--column NAME=YOURS").items()
        }
        self._stack = ExitStack()
        self._outputs = Outputs()
        self._inputs: set[object] = set()
        self._targets: list[str] = []
        self._tables: list[Table] = []
        self._designs: dict[str, Design] = {}

    def __enter__(self) -> Self:
        if self.output is not None:
            self._claim_output(self.output)
        if threading.current_thread() is threading.main_thread():
            # Leave by an exception, so that drafts and scratch files are removed.
            previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            self._stack.callback(signal.signal, signal.SIGTERM, previous)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._stack:
            self._outputs.close(publish=kind is None or issubclass(kind, typer.Exit))

    @property
    def reader(self) -> "Reader":
        from choicekit.files.reader import Reader

        decimal = self.decimal and {"point": ".", "comma": ","}[self.decimal]
        return Reader(self._columns, self.charset, decimal, self.raw_text)

    def table(self, path: str, required: Sequence[str], optional: Sequence[str] = ()) -> "Table":
        """Any table. `Table.frames` streams it."""
        table = self._open(self._claim_input(Source.at(path)), [*required, *optional])
        for name in required:
            table.slot(name)
        return table

    def items(self, path: str) -> "Items":
        from choicekit.tables.inputs import read_items

        return read_items(self.table(path, ["item"], ["revenue"]))

    def design(self, path: str) -> "Design":
        from choicekit.tables.inputs import read_design

        if path not in self._designs:
            self._designs[path] = read_design(self.table(path, ["arm", "item"], ["traffic"]))
        return self._designs[path]

    def nests(self, path: str) -> dict[str, tuple[str, ...]]:
        from choicekit.tables.inputs import read_nests

        return read_nests(self.table(path, ["item", "nest"]))

    def rankings(self, path: str) -> "RankedLists":
        return self._rankings(self._claim_input(Source.at(path)))

    def model(self, path: str) -> "Model":
        return self._model(self._claim_input(Source.at(path)))

    def truth(self, path: str) -> "Model":
        """A model file or a rankings table."""
        from choicekit.files.model_file import is_model

        source = self._claim_input(Source.at(path)).rereadable(self._stack)
        return (
            self._model(source)
            if not path.endswith(".parquet") and is_model(source)
            else self._rankings(source)
        )

    def log_design(self, flags: LogFlags) -> "Design | None":
        return None if flags.design is None else self.design(flags.design)

    def counts(
        self, paths: Sequence[str], flags: LogFlags, by_day: bool = False, by_user: bool = False
    ) -> "Counts":
        """`by_day` fills `Counts.days` if the log has times, and `by_user` `Counts.users` if it has users."""
        options = replace(flags.options(self.log_design(flags)), by_day=by_day, by_user=by_user)
        return self.tally(paths, options, flags.rejects).counts()

    def tally(
        self,
        paths: Sequence[str],
        options: "LogOptions",
        rejects: str | None,
        engine: str = "local",
        master: str | None = None,
    ) -> "Tally":
        from choicekit.logs import Tally
        from choicekit.logs.rejects import rejected_rows

        if rejects is not None:
            self._claim_output(rejects)
        tally = Tally(options, tempfile.TemporaryFile, keep_rejects=rejects is not None)
        with ExitStack() as stack:
            stack.enter_context(scratch_space())
            if engine == "spark":
                from choicekit.files.spark import count_on_spark, spark_session, spark_sources

                session = stack.enter_context(spark_session(master))
                logs = self._logs(paths, partial(spark_sources, session), twice=rejects is not None)
                count_on_spark(session, tally, logs, self.charset)
            else:
                for _, table in self._logs(paths, expand, twice=rejects is not None):
                    tally.read(tally.enrol(table))
            tally.settle()
            if rejects is not None:
                # Published at once: they are wanted most when the run then stops at them.
                with Outputs() as outputs:
                    outputs.write(rejects, self._encoded(rejected_rows(tally), rejects, None))
        return tally

    def write_table(self, frames: "pl.DataFrame | Iterable[pl.DataFrame]", path: str | None = None) -> None:
        """To `path`, else to -o or stdout. An iterable of frames is written as it comes."""
        import polars as pl

        target = self._target(path)
        frames = [frames] if isinstance(frames, pl.DataFrame) else frames
        self._outputs.write(target, self._encoded(frames, target, self.format if path is None else None))

    def write_model(self, model: "Model", path: str | None = None) -> None:
        from choicekit.files.model_file import model_bytes

        if path is None and (self.format or (self.output or "").lower().endswith((".parquet", ".csv"))):
            raise InputError(
                "a model is written as JSON, not as a table. Use -o model.json, without --format."
            )
        self.write_bytes(model_bytes(model), path)

    def write_bytes(self, data: bytes, path: str | None = None) -> None:
        from choicekit.files.writer import compressed

        target = self._target(path)
        self._outputs.write(target, compressed([data], target))

    def _encoded(self, frames: "Iterable[pl.DataFrame]", target: str, kind: str | None) -> Iterator[bytes]:
        from choicekit.files.writer import compressed, table_bytes, table_format

        kind = kind or table_format(target)
        if kind == "parquet" and target == STDOUT and sys.stdout.isatty():
            raise InputError("Parquet is not for a terminal. Add -o FILE, or pipe it.")
        return compressed(table_bytes(frames, kind, self.raw_text), target)

    def _open(self, source: Source, names: Iterable[str]) -> "Table":
        self._tables.append(self.reader.open(source, names, self._stack))
        return self._tables[-1]

    def _model(self, source: Source) -> "Model":
        """Whatever a command does with a model, it repeats what is known against it."""
        from choicekit.cautions import about_misfit
        from choicekit.files.model_file import read_model

        model = read_model(source)
        about_misfit(model, source.name)
        return model

    def _rankings(self, source: Source) -> "RankedLists":
        from choicekit.tables.inputs import read_rankings

        return read_rankings(self._open(source, ["ranking", "count"]))

    def _logs(
        self, paths: Sequence[str], find: Callable[[str], list[Source]], twice: bool
    ) -> Iterator[tuple[Source, "Table"]]:
        """Opened one by one, as there may be thousands."""
        from choicekit.files.reader import EmptyInputError
        from choicekit.logs import LOG_COLUMNS

        for folder, target in product(filter(os.path.isdir, paths), self._targets):
            if os.path.realpath(target).startswith(os.path.join(os.path.realpath(folder), "")):
                raise InputError(f"the output {target} is in the input folder {folder}. Write it elsewhere.")
        sources, empty = [self._claim_input(source) for path in paths for source in find(path)], []
        refuse_repeats(sources)
        for source in sources:
            try:
                yield source, self._open(source.rereadable(self._stack) if twice else source, LOG_COLUMNS)
            except EmptyInputError:
                empty.append(source.name)
                if len(empty) == len(sources):
                    raise
        if empty:
            warn(f"skipped {name_some(empty, 3)}: empty.")

    def _claim_input(self, source: Source) -> Source:
        if source.path == STDIN and STDIN in self._inputs:
            raise InputError("- is given twice, but stdin can be read only once. Put one of them in a file.")
        self._inputs |= {source.path, identity(source.path)} - {None}
        self._refuse_overwriting()
        return source

    def _claim_output(self, path: str) -> None:
        if path != STDOUT:
            check_writable(path)
            if os.path.realpath(path) in map(os.path.realpath, self._targets) and path != os.devnull:
                raise InputError(f"{path} is named for two outputs. Give each its own file.")
            self._targets.append(path)
            self._refuse_overwriting()

    def _refuse_overwriting(self) -> None:
        for path in self._targets:
            if identity(path) in self._inputs:
                raise InputError(f"{path} is both an input and an output. Write to another file.")

    def _target(self, path: str | None) -> str:
        self._refuse_unused_columns()
        if path is not None:
            self._claim_output(path)
        return path or self.output or STDOUT

    def _refuse_unused_columns(self) -> None:
        """A slip in `--column count=qty` would otherwise count each row once, in silence."""
        for name, theirs in self._columns.items():
            if theirs and self._tables and not any(table.titled(theirs) for table in self._tables):
                titles = [title for table in self._tables for title in table.header]
                raise InputError(
                    f"--column {name}={theirs}: no input has that column{did_you_mean(theirs, titles)}."
                )
