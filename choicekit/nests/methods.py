"""The table of methods for finding nests."""

from collections.abc import Callable
from dataclasses import dataclass

from choicekit.counts import Counts
from choicekit.errors import InputError
from choicekit.names import DEFAULT_SEED
from choicekit.nests.constraints import Groups
from choicekit.nests.exact import exact_nests
from choicekit.nests.pair_tests import nests_by_tests
from choicekit.nests.partition import Partition


@dataclass(frozen=True)
class NestSettings:
    """What the user may say about finding nests. A field is named as its flag, and is None unless given."""

    seed: int = DEFAULT_SEED
    progress: Callable[[float], None] = lambda done: None
    together: Groups | None = None
    apart: Groups | None = None
    time_limit: float | None = None
    alpha: float | None = None
    beta: float | None = None


@dataclass(frozen=True)
class Method:
    find: Callable[[Counts, NestSettings], Partition]
    takes: tuple[str, ...] = ()  # the settings that apply


def _by_likelihood(counts: Counts, settings: NestSettings) -> Partition:
    from choicekit.nests.likelihood import search_nests  # numba is slow to load

    return search_nests(
        counts,
        seed=settings.seed,
        together=settings.together or (),
        apart=settings.apart or (),
        time_limit=settings.time_limit,
        progress=settings.progress,
    )


METHODS = {
    "likelihood": Method(_by_likelihood, ("together", "apart", "time_limit")),
    "tests": Method(lambda counts, s: nests_by_tests(counts, s.alpha, s.beta), ("alpha", "beta")),
    "exact": Method(lambda counts, _: exact_nests(counts)),
}


def checked_method(name: str, settings: NestSettings) -> Method:
    """Refuses a setting that the method would ignore."""
    if name not in METHODS:
        raise InputError(f"the method must be one of {', '.join(METHODS)}, not {name!r}.")
    for owner, method in METHODS.items():
        for setting in method.takes:
            if getattr(settings, setting) is not None and setting not in METHODS[name].takes:
                raise InputError(f"--{setting.replace('_', '-')} is for --method {owner}, not {name}.")
    return METHODS[name]
