"""A file of finished work, a line of JSON each, from which an interrupted run goes on."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from choicekit.errors import InputError, argument
from choicekit.files.cures import cause_and_cure

_ARGUMENT = argument("checkpoint")


class Journal:
    """The first line says who wrote the file, so that no other file is ever added to or removed."""

    def __init__(self, path: str, writer: str) -> None:
        self.path = path
        self._header = json.dumps({"checkpoint": writer}).encode() + b"\n"

    @contextmanager
    def _reported(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot use {self.path}: {cause_and_cure(error, f'name another {_ARGUMENT}')}"
            ) from None

    def resume(self) -> list[Any]:
        """What earlier runs finished. A line that a kill cut short is skipped, and its work done again."""
        entries = []
        with self._reported(), open(self.path, "a+b") as file:
            file.seek(0)
            if (line := file.readline(len(self._header))) not in (b"", self._header):
                raise InputError(
                    f"{self.path} is not a checkpoint of this version of choicekit. Remove it, or name another "
                    f"with {_ARGUMENT}."
                )
            for line in file:
                with suppress(ValueError):
                    entries.append(json.loads(line))
            if not line.endswith(b"\n"):
                file.write(b"\n" if line else self._header)
        return entries

    def add(self, entry: object) -> None:
        with self._reported(), open(self.path, "ab") as file:
            file.write(json.dumps(entry).encode() + b"\n")

    def remove(self) -> None:
        with suppress(OSError):
            os.unlink(self.path)
