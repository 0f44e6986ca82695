"""Reserved names and the order of ids. Imports nothing heavy, so the shell's help may use it."""

import re
from collections.abc import Iterable, Sequence

from choicekit.errors import InputError, did_you_mean, name_some

OUTSIDE = "(none)"
CONTROL = "control"
DEFAULT_SEED = 0

_DIGITS = re.compile(r"([0-9]+)")


def natural_sorted(names: Iterable[str]) -> list[str]:
    """Sort so that `item2` comes before `item10`."""

    def key(name: str) -> tuple[list[tuple[int, str]], str]:
        parts = _DIGITS.split(name.casefold())
        return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else (0, p) for i, p in enumerate(parts)], name

    return sorted(names, key=key)


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """`item01` to `item16`: padded, so that any tool sorts them in order."""
    return tuple(f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1))


def positions(wanted: Iterable[str], items: Sequence[str], *, source: str, owner: str) -> list[int]:
    """Where each wanted item stands in `items`. The error reads `{source} names ... {owner} lacks`."""
    index = {item: position for position, item in enumerate(items)}
    names = list(wanted)
    if unknown := [name for name in dict.fromkeys(names) if name not in index]:
        raise InputError(
            f"{source} names items that {owner} lacks: {name_some(map(repr, unknown))}"
            f"{did_you_mean(unknown[0], items)}. Items are matched by name; {owner} has {name_some(items)}."
        )
    return [index[name] for name in names]
