"""Warnings and errors in the order of the files, as the local engine gives them, in whatever order those are read."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from choicekit.errors import ChoicekitWarning, InputError, warn


class Messages:
    def __init__(self) -> None:
        self._warnings = defaultdict[int, list[Warning | str]](list)
        self._errors: dict[int, InputError] = {}

    @contextmanager
    def about(self, source: int) -> Iterator[None]:
        """Holds back the warnings of the block, and the error that may end it."""
        with warnings.catch_warnings(record=True, action="always", category=ChoicekitWarning) as caught:
            try:
                yield
            except InputError as error:
                self._errors[source] = error
        self._warnings[source] += [own.message for own in caught or ()]

    def reaches(self, source: int) -> bool:
        """Whether the local engine would get as far as this file."""
        return all(source < failed for failed in self._errors)

    def give(self) -> None:
        for source, caught in sorted(self._warnings.items()):
            for own in caught:
                if isinstance(own, ChoicekitWarning):
                    warn(own.message)
                else:
                    warnings.warn(own, stacklevel=1)
            if source in self._errors:
                raise self._errors[source]
