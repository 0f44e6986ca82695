"""What the library tells its caller: one error, one warning, and the wording they share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the cure."""


class ChoicekitWarning(UserWarning):
    """A result was produced, but the user should know something about it."""


def warn(message: str) -> None:
    """The command layer prints these; Python callers get them through `warnings`."""
    warnings.warn(message, ChoicekitWarning, stacklevel=3)


@contextmanager
def silenced() -> Iterator[None]:
    """For work on made-up or partial data, of which warnings would only mislead."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ChoicekitWarning)
        yield


def name_some(names: Iterable[object], limit: int = 6) -> str:
    """`a, b, c and 4 more`."""
    texts = [str(name) for name in names]
    if len(texts) <= limit:
        return ", ".join(texts)
    return f"{', '.join(texts[:limit])} and {len(texts) - limit:,} more"


def plural(count: float, noun: str, nouns: str | None = None) -> str:
    """`1 arm`, `1,200 arms`."""
    return f"{count:,.0f} {noun if count == 1 else nouns or noun + 's'}"


def percent(share: float) -> str:
    """Never rounded to all or nothing."""
    if 0.995 <= share < 1 - 1e-9:
        return ">99%"
    return "<1%" if 1e-9 < share < 0.005 else f"{share:z.0%}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """` (did you mean 'tea'?)`, or nothing when no known name is close."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold()[:200], by_folded, n=1)
    return f" (did you mean {by_folded[close[0]]!r}?)" if close else ""
