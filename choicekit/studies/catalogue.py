"""The paper's numerical experiments, as data: what is drawn, through which designs, and fitted how."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicekit.designs.base import Design
from choicekit.designs.baselines import incremental, leave_one_out, pairs_triples, random_design
from choicekit.designs.code import code_design, code_length
from choicekit.models.base import Model
from choicekit.models.exponomial import draw_exponomial
from choicekit.models.markov import draw_markov
from choicekit.models.nested import draw_logit, draw_nested
from choicekit.models.ranked import draw_ranked_lists

DrawTruth = Callable[[tuple[str, ...], bool, np.random.Generator], Model]

DAYS = 21
CUSTOMERS_PER_DAY = 100_000


@dataclass(frozen=True)
class Study:
    title: str
    n_items: int
    instances: int  # the paper's number
    customers: tuple[int, ...]
    models: dict[str, tuple[str, ...]]  # by design
    truth: DrawTruth | None  # None for the deployment, which has features and days
    outside: bool = True
    sizes: tuple[int, int] | None = None  # of random assortments; n/2 by default

    def design(self, name: str, items: tuple[str, ...], customers: int, rng: np.random.Generator) -> Design:
        code_arms = 2 * code_length(len(items), 2)
        builders: dict[str, Callable[[], Design]] = {
            "code": lambda: code_design(items, 2, "balanced", rng),
            "random": lambda: random_design(items, code_arms + 1, self.sizes, rng),
            "random-control": lambda: random_design(items, code_arms, self.sizes, rng, control=True),
            "random-per-10": lambda: random_design(items, customers // 10, self.sizes, rng),
            "random-per-customer": lambda: random_design(items, customers, self.sizes, rng),
            "leave-one-out": lambda: leave_one_out(items),
            "incremental": lambda: incremental(items, rng),
            "pairs-triples": lambda: pairs_triples(items),
        }
        return builders[name]()


def _ranked_lists(items: tuple[str, ...], outside: bool, rng: np.random.Generator) -> Model:
    return draw_ranked_lists(items, outside, rng, int(rng.choice([10, 100])))


def _in_every_design(*models: str) -> dict[str, tuple[str, ...]]:
    designs = "code", "random", "random-per-10", "random-per-customer", "leave-one-out", "incremental"
    return dict.fromkeys(designs, models)


_FIVE_MODELS = "mnl", "exponomial", "latent-class", "markov", "nested-halves"
_FEW = 270, 450, 900, 1800, 2700, 4500, 6750, 9000
_MANY = 9000, 45_000, 90_000, 180_000, 450_000

STUDIES = {
    "misspecified": Study(
        "Ranked-list truths, 10 items",
        n_items=10,
        instances=360,
        customers=(300, 750, 3000, 6000),
        models=_in_every_design(*_FIVE_MODELS) | {"code": (*_FIVE_MODELS, "nested-tests", "nested")},
        truth=_ranked_lists,
        sizes=(3, 6),
    ),
    "markov": Study("Markov truths, 16 items", 16, 500, _FEW, _in_every_design("markov"), draw_markov),
    "exponomial": Study(
        "Exponomial truths, 16 items", 16, 500, _FEW, _in_every_design("exponomial"), draw_exponomial
    ),
    "mnl": Study("Logit truths, 16 items", 16, 500, _FEW, _in_every_design("mnl"), draw_logit),
    "markov-asymptotic": Study(
        "Markov truths, 8 items",
        n_items=8,
        instances=500,
        customers=(700, 2100, 7000, 21_000, 70_000, 140_000),
        models=_in_every_design("markov"),
        truth=draw_markov,
    ),
    "nests": Study(
        "Nested truths, 16 items, with an outside option",
        n_items=16,
        instances=500,
        customers=_MANY,
        models=dict.fromkeys(["code", "random-control"], ("nested", "nested-tests", "nested-halves")),
        truth=draw_nested,
    ),
    "nests-no-outside": Study(
        "Nested truths, 16 items, no outside option",
        n_items=16,
        instances=500,
        customers=_MANY,
        models={
            "code": ("nested", "nested-tests", "nested-benson", "nested-benson-greedy"),
            "pairs-triples": ("nested-benson", "nested-benson-greedy"),
        },
        truth=draw_nested,
        outside=False,
    ),
    "deployment": Study(
        "A simulated deployment, 72 items over 21 days",
        n_items=72,
        instances=10,
        customers=tuple(CUSTOMERS_PER_DAY * day for day in range(1, DAYS)),
        models={"code": ("nested", "nested-tests", "nested-features", "mnl", "markov", "empirical")},
        truth=None,
    ),
}
