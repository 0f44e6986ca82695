"""What the library tells its caller: one error, one warning, and the wording they share.

A message that names an argument holds two spellings of it, one for Python and one for the shell. So the code that
finds a fault need not know who called it, even in another thread or process.
"""

import difflib
import inspect
import os
import re
import shlex
import traceback
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

# Unicode sets these three code points aside for a program's own use.
_SPELLINGS = re.compile("\ufdd0([^\ufdd0-\ufdd2]*)\ufdd1([^\ufdd0-\ufdd2]*)\ufdd2")


def spelled(*, python: str, shell: str) -> str:
    """A part of a message that differs between the two."""
    return f"\ufdd0{for_python(python)}\ufdd1{for_shell(shell)}\ufdd2"


def for_python(message: str) -> str:
    return _SPELLINGS.sub(r"\1", message)


def for_shell(message: str) -> str:
    return _SPELLINGS.sub(r"\2", message)


def argument(name: str, value: object = None, *, metavar: str | None = None) -> str:
    """An argument, for a message.

    | Call                                    | Python                     | Shell                   |
    | `argument("since")`                     | `` `since` ``              | `--since`               |
    | `argument("design", metavar="FILE")`    | `` `design` ``             | `--design FILE`         |
    | `argument("no_outside", True)`          | `no_outside=True`          | `--no-outside`          |
    | `argument("on_invalid", "drop")`        | `on_invalid='drop'`        | `--on-invalid drop`     |
    | `argument("column", {"user": "YOURS"})` | `column={'user': 'YOURS'}` | `--column user=YOURS`   |
    """
    flag = "-o" if name == "output" else "--" + name.strip("_").replace("_", "-")
    if metavar is not None:
        return spelled(python=f"`{name}`", shell=f"{flag} {metavar}")
    if value is None:
        return spelled(python=f"`{name}`", shell=flag)
    if isinstance(value, Mapping):
        words = [f"{key}={own}" for key, own in value.items()]
    else:
        words = [] if value is True else [",".join(value) if isinstance(value, list) else str(value)]
    return spelled(python=f"{name}={value!r}", shell=shlex.join([flag, *words]))


def command(name: str, **arguments: object) -> str:
    """`choicekit.fit(..., model='auto')` or `choicekit fit --model auto`, in backquotes. A value may be `...`."""
    given = [
        spelled(python=f"{key}=...", shell=argument(key)) if own is ... else argument(key, own)
        for key, own in arguments.items()
    ]
    call = f"({', '.join(['...', *given])})" if given else ""
    line = for_shell(" ".join([name.replace("_", "-"), *given]))
    return spelled(python=f"`choicekit.{name}{call}`", shell=f"`choicekit {line}`")


class _Message(Exception):
    """`str` gives Python's spelling. To quote one message in another, use `message`, which has both."""

    def __init__(self, message: object = "") -> None:
        self.message = str(message)
        super().__init__(for_python(self.message))


class InputError(_Message, ValueError):
    """Bad input or usage. The message names the cause and the cure."""


class ChoicekitWarning(_Message, UserWarning):
    """A result was produced, but the user should know something about it."""


def warn(message: str) -> None:
    """The shell prints a warning. In Python it points at the line that called choicekit."""
    package = os.path.dirname(__file__) + os.sep
    ours = [
        frame.f_code.co_filename.startswith(package)
        for frame, _ in traceback.walk_stack(inspect.currentframe())
    ]
    level = len(ours) - ours[::-1].index(True) + 1
    warnings.warn(message, ChoicekitWarning, stacklevel=level)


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
