"""Simulated customers who face prices: random true models, the cases that they see, and their choices."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, groups
from choicekit.cases import Cases
from choicekit.errors import InputError
from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.nested import NestedAttributes, Nesting
from choicekit.models.attributes.setting import Setting
from choicekit.models.attributes.terms import Term, Utility
from choicekit.models.nested import draw_partition, nest_names

PRICED_KINDS = ("nested", "mnl", "cross-nested", "latent-class", "mixed")
_ELASTICITY = -2.0
_BLOCK_ROWS = 2**18


def draw_priced(
    kind: str, items: tuple[str, ...], prices: Floats, outside: bool, spread: float, seed: int
) -> AttributeModel:
    """A random model in which price is the one attribute, and its elasticity is near -2 at these `prices`."""
    if kind not in PRICED_KINDS:
        raise InputError(f"a truth with prices must be one of {', '.join(PRICED_KINDS)}, not {kind!r}.")
    rng, n_items = np.random.default_rng([seed, 1]), len(items)
    terms = Term("price", "price"), *(Term(f"constant:{item}", None, (item,)) for item in items)
    usual, reach = prices[:, None], np.exp(3 * spread)
    setting = Setting(
        usual, usual / reach, usual * reach, np.zeros(1, dtype=bool), np.zeros((1, 0)), np.ones(1)
    )
    shared: dict[str, Any] = {
        "items": items,
        "outside": outside,
        "utility": Utility(items, ("price",), {}, terms),
        "setting": setting,
    }

    def taste(appeal: Floats, sensitivity: float = 1.0) -> Floats:
        slope = _ELASTICITY * sensitivity / prices.mean()
        return np.concatenate([[slope], appeal - slope * prices])

    appeal = np.log(rng.uniform(1, 10, n_items) / (3 * n_items))
    logit = AttributeModel(**shared, coefficients=taste(appeal))
    if kind == "latent-class":
        tastes = [taste(appeal + rng.normal(size=n_items) - 0.5, own) for own in (0.5, 1.5)]
        return ClassAttributes(
            **shared, coefficients=np.array(tastes), shares=np.array([0.6, 0.4]), panel=True
        )
    if kind == "mixed":
        one = np.ones(1, dtype=np.int64)
        return MixedAttributes(
            **shared,
            coefficients=logit.coefficients,
            random=0 * one,
            log_normal=one > 0,
            deviations=np.full(1, 0.5),
            panel=True,
        )
    if kind == "mnl":
        return logit
    nests: dict[str, list[int]] = {}
    for prefix in ["", "cross-"][: 1 + (kind == "cross-nested")]:
        labels = draw_partition(n_items, rng)
        nests |= {
            prefix + name: own.tolist() for name, own in zip(nest_names(labels), groups(labels), strict=True)
        }
    model = NestedAttributes.around(logit, Nesting.of(n_items, nests))
    return replace(
        model, coefficients=taste(appeal / 2 - 0.5, 0.55), lambdas=rng.uniform(0.3, 0.6, len(model.lambdas))
    )


def assortment_cases(model: AttributeModel, offered: Bools, customers: Floats) -> Cases:
    """A scenario for each (assortments, items) row, which stands for so many customers and gives no attributes."""
    case, option = np.nonzero(offered)
    starts, chosen = np.searchsorted(case, np.arange(len(offered) + 1)), np.zeros(len(case))
    chosen[starts[:-1]] = customers
    values = np.full((len(case), len(model.utility.columns)), np.nan)
    return replace(
        model.scenario(), starts=starts, option=option.astype(np.int32), values=values, chosen=chosen
    )


def simulate_cases(
    model: AttributeModel,
    scenarios: Cases,
    customers: Ints,
    price: str | None,
    spread: float,
    rng: np.random.Generator,
) -> Iterator[Cases]:
    """Blocks of cases with one customer each; `customers` has their number for each scenario.

    What a scenario leaves open is as in the model's log. The log of each `price` is moved at random by `spread`, in a
    way that keeps its mean. The users of the scenarios keep their taste.
    """
    seen = np.repeat(np.arange(len(scenarios)), customers)
    seen = seen if scenarios.user is not None else rng.permutation(seen)
    users = np.arange(len(seen)) if scenarios.user is None else scenarios.user[seen]
    cuts = np.unique(np.searchsorted(users, users[:: max(_BLOCK_ROWS // int(scenarios.sizes.max()), 1)]))
    for part in np.split(np.arange(len(seen)), cuts[1:]):
        cases, setting = scenarios.take(seen[part]).with_outside(model.outside), model.setting
        _, user = np.unique(users[part], return_inverse=True)
        filling = np.vstack([setting.typical, np.zeros(len(setting.personal))])[cases.option]
        profiles = setting.profiles[rng.choice(len(setting.shares), user[-1] + 1, p=setting.shares)]
        filling[:, setting.personal] = profiles[user[cases.case]]
        values = np.where(np.isnan(cases.values), filling, cases.values)
        if price is not None:
            values[:, cases.columns.index(price)] *= rng.lognormal(-(spread**2) / 2, spread, len(values))
        cases = replace(cases, values=values)
        tastes = model.random_tastes(user[-1] + 1, rng).T[user[cases.case]]
        chances = model.by_taste(
            cases, np.asarray((model.utility.matrix(cases) * tastes).sum(axis=1))[:, None]
        )[:, 0]
        with np.errstate(divide="ignore"):
            race = np.log(chances) + rng.gumbel(size=len(chances))
        yield replace(cases, chosen=1.0 * (race == np.maximum.reduceat(race, cases.starts[:-1])[cases.case]))
