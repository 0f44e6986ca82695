"""The table of design methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from choicekit.arrays import Bools, Floats, Ints
from choicekit.designs import baselines
from choicekit.designs.base import Design, with_control
from choicekit.designs.code import code_design, code_length
from choicekit.designs.limited import limited_arms
from choicekit.designs.predictive import GROWTH, predictive_arms
from choicekit.designs.shop_rules import ShopRules
from choicekit.errors import InputError, argument
from choicekit.names import CONTROL, DEFAULT_SEED


@dataclass(frozen=True)
class DesignSettings:
    """What the user may say about a design. A field is named as its argument, and is None unless given."""

    seed: int = DEFAULT_SEED
    base: int | None = None
    encoding: str | None = None
    arms: int | None = None
    size: tuple[int, int] | None = None
    control: bool = True
    rules: ShopRules = field(default_factory=ShopRules)
    sales: Floats | None = None  # of the share column
    categories: Sequence[Ints] = ()


def _code(items: tuple[str, ...], settings: DesignSettings, rng: np.random.Generator) -> Design:
    return code_design(
        items, 2 if settings.base is None else settings.base, settings.encoding or "balanced", rng
    )


def _random(items: tuple[str, ...], settings: DesignSettings, rng: np.random.Generator) -> Design:
    """By default as many arms as the code design has."""
    return baselines.random_design(items, settings.arms or 2 * code_length(len(items), 2), settings.size, rng)


_METHODS: dict[str, Callable[[tuple[str, ...], DesignSettings, np.random.Generator], Design]] = {
    "code": _code,
    "predictive": _code,  # and then more arms
    "random": _random,
    "leave-one-out": lambda items, _, __: baselines.leave_one_out(items),
    "incremental": lambda items, _, rng: baselines.incremental(items, rng),
    "pairs-triples": lambda items, _, __: baselines.pairs_triples(items),
}
_CODED = "code", "predictive"
_OWNERS = {"base": _CODED, "encoding": _CODED, "arms": ("random",), "size": ("random",)}


def make_design(items: tuple[str, ...], method: str, settings: DesignSettings) -> Design:
    """Make a design by the named method, within the shop's rules.

    A code design that breaks the rules is replaced by that of `limited`, unless the user chose its base or
    encoding. A design by any other method is refused if it breaks them.
    """
    if method not in _METHODS:
        raise InputError(f"the method must be one of {', '.join(_METHODS)}, not {method!r}.")
    for setting, owners in _OWNERS.items():
        if getattr(settings, setting) is not None and method not in owners:
            raise InputError(f"{argument(setting)} is for {argument('method', owners[0])}, not {method}.")
    if len(items) < 2:
        raise InputError(f"an experiment needs at least 2 items, not {len(items)}.")
    rules = settings.rules
    if rules.control_share is not None and not settings.control:
        raise InputError(
            f"give either {argument('control_share')} or {argument('no_control', True)}, not both."
        )
    free, most_arms = rules.hideable(items), rules.arms_besides(settings.control)
    rng, offered = np.random.default_rng(settings.seed), np.zeros((1, 1), dtype=bool)
    if free.sum() > 1:
        made = _METHODS[method](tuple(compress(items, free)), settings, rng)
        offered = made.offered[int(made.arms[0] == CONTROL) :]
    if not free.all() and offered.all():
        raise InputError(
            f"{argument('keep')} leaves {argument('method', method)} no item to hide. "
            "Keep fewer, or use another method."
        )
    design = _assemble(items, free, offered, settings)
    if (breaches := rules.breaches(design)) and (method not in _CODED or settings.base or settings.encoding):
        raise InputError(
            f"this design {' and '.join(breaches)}. Without {argument('method')}, {argument('base')} and "
            f"{argument('encoding')}, one is built to fit."
        )
    if breaches:
        design = _assemble(
            items, free, limited_arms(int(free.sum()), most_arms, rules.max_hidden, rng), settings
        )
    if method == "predictive":
        arms = design.offered[int(settings.control) :]
        room = min(GROWTH * len(arms), most_arms or GROWTH * len(arms)) - len(arms)
        more = predictive_arms(
            design.offered, room, free, rules.max_hidden, settings.sales, settings.categories, rng
        )
        design = _assemble(items, free, np.vstack([arms, more])[:, free], settings)
    return rules.with_traffic(design)


def _assemble(items: tuple[str, ...], free: Bools, arms: Bools, settings: DesignSettings) -> Design:
    """A design over all items, from `arms` over the `free` ones. The others are always offered."""
    offered = np.ones((len(arms), len(items)), dtype=bool)
    offered[:, free] = arms
    design = with_control(items, offered)
    return design if settings.control else Design(items, design.arms[1:], design.offered[1:])
