"""Logit with attributes, and all that the other families share with it.

Every family is a mixture of *tastes*, each a vector of coefficients. Logit and nested logit have one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from choicekit.arrays import Bools, Floats, Ints, divide, row_chunks
from choicekit.cases import Cases
from choicekit.models import fields
from choicekit.models.attributes.matrices import Matrix, centred, gram, run_starts, softmax
from choicekit.models.attributes.setting import Setting
from choicekit.models.attributes.terms import Utility
from choicekit.models.base import Document, Model

_CELLS_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class Block:
    """Some cases, ready for a likelihood. A family keeps in `extras` what it would else work out at every step."""

    cases: Cases
    matrix: Matrix
    extras: dict[object, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Slopes:
    """A block's log-likelihood and its derivatives in the family's `point`.

    A *unit* is a factor of the likelihood: a choice, or all the choices of a user who keeps one taste.
    """

    value: float
    curvature: Floats  # minus the Hessian
    scores: Matrix  # (units, parameters): the gradient of each unit's log-probability
    case: Ints  # (units,): the first case of each
    count: Floats  # (units,): how many customers are that unit
    weight: Floats  # (units,): the sampling weight of each of them


@dataclass(frozen=True, eq=False, kw_only=True)
class AttributeModel(Model):
    """As a `Model`, it answers for its `population`, by default its log's customers at the typical attributes."""

    utility: Utility
    coefficients: Floats  # (terms,)
    setting: Setting
    misshapen: tuple[str, ...] = ()  # the prices whose effect had another shape in the log
    population: Cases | None = None  # complete, with the outside option, and with weights that add up to 1

    estimated: ClassVar[tuple[str, ...]] = ("coefficients",)
    format_version = 3

    @property
    def kind(self) -> str:
        return "mnl"

    def names_of(self, estimate: str) -> Sequence[str]:
        return self.utility.names

    def parameters(self) -> Document:
        doubts = {"misshapen": list(self.misshapen)} if self.misshapen else {}
        return self._own_fields() | doubts | self.utility.as_fields() | self.setting.as_fields(self.utility)

    def _own_fields(self) -> Document:
        return {"coefficients": fields.named(self.utility.names, self.coefficients)}

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        utility = Utility.from_fields(items, document)
        setting = Setting.from_fields(utility, document)
        own: Document = cls._read(utility, document) | {
            "misshapen": fields.names({"misshapen": []} | document, "misshapen")
        }
        return cls(items=items, outside=outside, utility=utility, setting=setting, **own)

    @classmethod
    def _read(cls, utility: Utility, document: Document) -> dict[str, Any]:
        return {"coefficients": fields.by_name(document, "coefficients", utility.names)}

    # Answers

    def tastes(self) -> tuple[Floats, Floats]:
        """The coefficients, (terms, tastes), and the share of customers who have each."""
        return self.coefficients[:, None], np.ones(1)

    def random_tastes(self, count: int, rng: np.random.Generator) -> Floats:
        """(terms, count): those of customers at random."""
        tastes, shares = self.tastes()
        return tastes[:, rng.choice(len(shares), count, p=shares)]

    def rough(self) -> Self:
        """A cheaper model that errs alike for all draws."""
        return self

    def by_taste(self, cases: Cases, utilities: Floats) -> Floats:
        """The probability of each row under each taste, from its utilities; both are (rows, tastes)."""
        return softmax(utilities, cases.starts)[0]

    def predicted(self, cases: Cases) -> Floats:
        """(rows,): the probability of each."""
        tastes, shares = self.tastes()
        blocks = cases.blocks(min(_CELLS_AT_ONCE // len(shares), self.utility.block_rows(cases)))
        return np.concatenate(
            [self.by_taste(own, self.utility.matrix(own) @ tastes) @ shares for own in blocks]
        )

    def responses(self, cases: Cases, weights: Floats, column: str, relative: bool) -> tuple[Floats, Floats]:
        """Each option's sales over the weighted cases, and their derivatives in each option's `column`, or in its log.

        The second is (options that respond, options that change).
        """
        (tastes, shares), options = self.tastes(), len(self.items) + 1
        sales, slopes = np.zeros(options), np.zeros((options, options))
        rows = _CELLS_AT_ONCE * len(cases.option) // (len(cases) * options * len(shares))
        for own in replace(cases, weight=weights).blocks(min(rows, self.utility.block_rows(cases))):
            assert own.weight is not None
            change = self.utility.matrix(own, slope_in=column) @ tastes
            change *= own.values[:, [own.columns.index(column)]] if relative else 1
            utilities = self.utility.matrix(own) @ tastes
            chances = self.by_taste(own, utilities)
            sold = chances * shares * own.weight[own.case, None]
            sales += own.by_option(sold.sum(axis=1))
            slopes += self._responses(own, utilities, chances, sold, change)
        return sales, slopes

    def _responses(
        self, cases: Cases, utilities: Floats, chances: Floats, sold: Floats, change: Floats
    ) -> Floats:
        own = np.diag(cases.by_option((sold * change).sum(axis=1)))
        return own - pair_sums(sold, chances * change, cases.option, cases.case, len(self.items) + 1)

    def with_draws(
        self, answer: Callable[[Self], Floats], cheap: Callable[[Self], Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """An answer, and that of each draw. A draw's distance from the model is taken from the `cheap` answer."""
        estimate, rough = answer(self), self.rough()
        shift = 0.0 if rough is self and cheap is None else estimate - (cheap or answer)(rough)
        drawn = [(cheap or answer)(draw.rough()) + shift for draw in self.draws]  # type: ignore[attr-defined]
        return estimate, np.reshape(drawn, (len(drawn), *estimate.shape))

    def scenario(self, values: Floats | None = None) -> Cases:
        """One case with every item, and these (items, columns) values. By default they are all NaN."""
        shape = len(self.items), len(self.utility.columns)
        values, first = np.full(shape, np.nan) if values is None else values, np.eye(1, shape[0])[0]
        starts, option = np.array([0, shape[0]]), np.arange(shape[0], dtype=np.int32)
        return Cases(
            self.items, self.utility.columns, starts, option, values, first, False, self.utility.levels
        )

    def population_of(self, scenarios: Cases) -> Cases:
        """The scenarios completed, and weighed by their customers."""
        cases = self.setting.completed(
            replace(scenarios, chosen=scenarios.weighted).with_outside(self.outside)
        )[0]
        return replace(cases, weight=cases.customers / cases.customers.sum())

    def only(self, column: str, level: int) -> Self:
        """The model for the customers who have this level of a personal column of text."""
        profiles = self.setting.profiles.copy()
        profiles[:, self.setting.personal[: self.utility.columns.index(column)].sum()] = level
        return replace(self, setting=replace(self.setting, profiles=profiles))

    @cached_property
    def customers(self) -> Cases:
        return self.population_of(self.scenario()) if self.population is None else self.population

    @property
    def effort(self) -> int:
        return len(self.customers) * len(self.tastes()[1])

    def probabilities(self, offered: Bools) -> Floats:
        people, options = self.customers, len(self.items) + 1
        assert people.weight is not None
        (tastes, shares), result = self.tastes(), np.zeros((len(offered), options))
        utilities = self.utility.matrix(people) @ tastes
        for part in row_chunks(len(offered), 4 * utilities.size):
            arm, row = np.nonzero(
                np.column_stack([offered[part], np.ones(part.stop - part.start, bool)])[:, people.option]
            )
            if len(row):
                starts = run_starts(arm * len(people) + people.case[row])
                cases = Cases(
                    self.items,
                    (),
                    starts,
                    people.option[row],
                    np.zeros((len(row), 0)),
                    np.zeros(len(row)),
                    self.outside,
                )
                sold = self.by_taste(cases, utilities[row]) @ shares * people.weight[people.case[row]]
                np.add.at(result[part], (arm, cases.option), sold)
        return divide(result, result.sum(axis=1, keepdims=True))

    def probabilities_and_draws(self, offered: Bools) -> tuple[Floats, Floats]:
        people = self.customers
        return self.with_draws(lambda model: replace(model, population=people).probabilities(offered))

    # The likelihood. A point starts with the coefficients, once for each class.

    @property
    def point(self) -> Floats:
        return self.coefficients

    def at(self, point: Floats) -> Self:
        return replace(self, coefficients=point, fit=None)

    def bounds(self) -> tuple[Floats, Floats]:
        return np.full(len(self.point), -np.inf), np.full(len(self.point), np.inf)

    def basis(self, spread: Floats) -> Floats:
        """(parameters, parameters): steps that each change utilities by about 1, whatever the columns' units.

        `spread` is the covariance of the terms. A parameter with bounds moves alone.
        """
        basis = np.eye(len(self.point))
        basis[: len(spread), : len(spread)] = whitening(spread)
        return basis

    def log_likelihood(self, block: Block) -> float:
        cases, utilities = block.cases, block.matrix @ self.coefficients
        return float(cases.weighted @ (utilities - softmax(utilities, cases.starts)[1][cases.case]))

    def slopes(self, block: Block) -> Slopes:
        cases, utilities = block.cases, block.matrix @ self.coefficients
        chances, totals = softmax(utilities, cases.starts)
        scores = centred(block.matrix, chances, cases.starts)[0]
        value = float(cases.weighted @ (utilities - totals[cases.case]))
        curvature = gram(scores, chances * cases.customers[cases.case])
        return choice_slopes(cases, value, curvature, scores[np.flatnonzero(cases.chosen)])


def choice_slopes(cases: Cases, value: float, curvature: Floats, scores: Matrix) -> Slopes:
    """Where the units are the rows that were chosen."""
    case = cases.case[picked := np.flatnonzero(cases.chosen)]
    weight = np.ones(len(case)) if cases.weight is None else cases.weight[case]
    return Slopes(value, curvature, scores, case, cases.chosen[picked], weight)


def whitening(spread: Floats) -> Floats:
    """A matrix B with `B' spread B = I`."""
    root = 1 / np.sqrt(spread.diagonal())
    strengths, directions = np.linalg.eigh(spread * root * root[:, None])
    basis: Floats = root[:, None] * (directions / np.sqrt(np.maximum(strengths, 1e-14))) @ directions.T
    return basis


def pair_sums(left: Floats, right: Floats, option: Ints | Any, group: Ints, options: int) -> Floats:
    """(options, options): the sum of `left` times `right`, both (rows, tastes), over the pairs of rows in a group."""
    tables = np.zeros((2, options, group[-1] + 1, left.shape[1]))
    tables[0, option, group], tables[1, option, group] = left, right
    sums: Floats = tables[0].reshape(options, -1) @ tables[1].reshape(options, -1).T
    return sums
