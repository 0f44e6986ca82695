"""The standard streams, made safe to print to, however they were left: closed, full, or without a reader."""

import io
import os
import sys
from typing import TextIO

from choicekit.cli.console import complain


class _Messages(io.TextIOWrapper):
    """Drops what cannot be written. It holds nothing back, so the flush at exit cannot fail either."""

    def __init__(self, descriptor: int, like: TextIO | None) -> None:
        file = open(descriptor, "wb", buffering=0, closefd=False)  # noqa: SIM115
        super().__init__(file, like.encoding if like else "utf-8", "backslashreplace", write_through=True)

    def write(self, text: str) -> int:
        try:
            super().write(text)
        except OSError as error:
            self.failed(error)
        return len(text)

    def failed(self, error: OSError) -> None:
        pass


class _Answers(_Messages):
    """The help and the version were asked for, so their loss is an error. Data goes past this, to `buffer`."""

    def write(self, text: str) -> int:
        return super().write(text) if text != "" else 0  # typer probes a stream by writing nothing

    def failed(self, error: OSError) -> None:
        if not isinstance(error, BrokenPipeError):
            complain("error", f"cannot write stdout: {error.strerror}. Send it elsewhere.")
            sys.exit(2)


def guard_streams() -> None:
    """A stream that the calling script has replaced is left alone."""
    # The next file opened would take a closed stream's number, and get what libraries print. A closed stdout
    # gets a stand-in that refuses writes, so that no data is lost in silence.
    for descriptor, mode in enumerate([os.O_RDONLY, os.O_RDONLY, os.O_WRONLY]):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, mode), True)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _Messages(2, sys.stderr)
    if sys.stdout is sys.__stdout__:
        if sys.stdout:
            sys.stdout.flush()
        sys.stdout = _Answers(1, sys.stdout)
