"""Each family's likelihood against its definition, and its derivatives against finite differences."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm, qmc

from choicekit.models.attributes.classes import ClassAttributes
from choicekit.models.attributes.halton import halton_normals
from choicekit.models.attributes.likelihood import Likelihood
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.mixed import MixedAttributes
from choicekit.models.attributes.nested import NestedAttributes, Nesting
from choicekit.models.attributes.setting import Setting
from choicekit.models.attributes.specify import Specification, specified
from choicekit.models.attributes.terms import Utility
from choicekit.models.attributes.units import with_units
from tests.helpers.priced import as_cases

NESTS = {"nested": {"a": [0, 2], "b": [1, 3]}, "cross-nested": {"a": [0, 1, 2], "b": [1, 3], "c": [2]}}
KINDS = ["mnl", "nested", "shared", "cross-nested", "latent-class", "mixed"]


def example(kind, outside, panel):
    """Uneven assortments, counts and weights, and a point that is no maximum."""
    rng = np.random.default_rng(0)
    offered = rng.random((40, 5)) < 0.7
    offered[:, 4] = True
    counts = rng.integers(0, 3, (40, 6)) * np.column_stack([offered, np.full(40, outside)])
    counts[:, 4] += 1
    columns = {"price": rng.uniform(1, 3, (40, 5)), "income": rng.normal(size=(40, 1)).repeat(5, axis=1)}
    cases = as_cases(columns, counts, offered, outside, np.arange(40) // 4 if panel else None)
    cases = replace(cases, weight=rng.uniform(0.5, 2, 10).repeat(4))
    terms = specified(cases, Specification(["price", "log(price)@item1|item2"], ["income"]))
    size = len(terms.penalty)
    own = {"items": cases.items, "outside": outside, "utility": terms.utility, "setting": Setting.of(cases)}
    model = AttributeModel(**own, coefficients=rng.normal(0, 0.3, size))
    if kind in ("nested", "shared", "cross-nested"):
        model = NestedAttributes.around(
            model, Nesting.of(5, NESTS.get(kind, NESTS["nested"])), kind == "shared"
        )
        model = model.at(np.r_[model.coefficients, rng.uniform(0.3, 0.9, len(model.point) - size)])
    elif kind == "latent-class":
        shares = np.array([0.5, 0.3, 0.2])
        model = ClassAttributes(**own, coefficients=rng.normal(0, 0.3, (3, size)), shares=shares, panel=panel)
    elif kind == "mixed":
        cases = with_units(cases)
        model = MixedAttributes(
            **own, coefficients=model.coefficients, random=np.array([0, 2]), log_normal=np.array([True, False]),
            deviations=np.array([0.4, 0.7]), panel=panel, unit_draws=23, n_units=cases.user[-1] + 1,
        )  # fmt: skip
    return model, Likelihood(cases, terms, block_rows=70)


def chances(model, cases, case, coefficients):
    """Of one case's rows, term by term and nest by nest."""
    rows, utilities = range(cases.starts[case], cases.starts[case + 1]), []
    for row in rows:
        item, utility = [*cases.items, None][cases.option[row]], 0.0
        for term, coefficient in zip(model.utility.terms, coefficients, strict=True):
            if item in (term.items or cases.items):
                value = 1 if term.column is None else cases.values[row, cases.columns.index(term.column)]
                utility += coefficient * (np.log(value) if term.log else value)
        utilities.append(utility)
    weights = np.exp(utilities)
    if isinstance(model, NestedAttributes):
        allocations = np.zeros((len(model.lambdas) + 1, len(cases.items) + 1))
        allocations[model.nesting.nest, model.nesting.option] = model.allocations
        inner = [
            (own[cases.option[rows]] * weights) ** (1 / lam)
            for own, lam in zip(allocations, [*model.lambdas, 1], strict=True)
        ]
        weights = sum(
            own * own.sum() ** (lam - 1)
            for own, lam in zip(inner, [*model.lambdas, 1], strict=True)
            if own.any()
        )
    return weights / weights.sum()


def by_definition(model, cases):
    total, panel = 0.0, getattr(model, "panel", False)
    units = (
        pairwise(np.searchsorted(cases.user, np.arange(cases.user[-1] + 2)))
        if panel
        else pairwise(range(len(cases) + 1))
    )
    for unit, (first, last) in enumerate(units):
        tastes, shares = model.tastes()
        if isinstance(model, MixedAttributes):
            tastes, shares = np.tile(model.coefficients[:, None], 23), np.full(23, 1 / 23)
            tastes[0] *= np.exp(0.4 * model.normals()[unit, 0])
            tastes[2] += 0.7 * model.normals()[unit, 1]
        each = np.array(
            [
                np.concatenate([chances(model, cases, case, own) for case in range(first, last)])
                for own in tastes.T
            ]
        )
        chosen = cases.chosen[cases.starts[first] : cases.starts[last]]
        total += cases.weight[first] * (
            np.log(shares @ (each**chosen).prod(axis=1)) if panel else chosen @ np.log(shares @ each)
        )
    return total


@pytest.mark.parametrize(("outside", "panel"), [(True, True), (False, False)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_likelihood_is_that_of_the_definition(kind, outside, panel):
    model, likelihood = example(kind, outside, panel)
    assert likelihood.value(model) == pytest.approx(by_definition(model, likelihood.cases), rel=1e-10)


@pytest.mark.parametrize(
    ("outside", "panel", "sparse"), [(True, True, False), (False, False, False), (True, False, True)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_and_the_hessian_match_finite_differences(kind, outside, panel, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(Utility, "width", lambda *_: 1)
    model, likelihood = example(kind, outside, panel)
    gradient, curvature = likelihood.derivatives(model)
    moved = [
        (model.at(model.point + step), model.at(model.point - step)) for step in 1e-5 * np.eye(len(gradient))
    ]
    slopes = [(likelihood.value(up) - likelihood.value(down)) / 2e-5 for up, down in moved]
    bends = [(likelihood.derivatives(down)[0] - likelihood.derivatives(up)[0]) / 2e-5 for up, down in moved]
    assert gradient == pytest.approx(slopes, rel=1e-6, abs=1e-5)
    assert curvature == pytest.approx(np.array(bends), rel=1e-5, abs=1e-4)


def test_a_user_with_thousands_of_choices_does_not_overflow():
    model, likelihood = example("mixed", True, True)
    many = replace(
        likelihood.cases.take(np.tile(np.arange(40), 60)), user=np.zeros(2400, dtype=np.int64), weight=None
    )
    many = replace(many, chosen=1.0 * (many.option == 4))
    fixed, terms = replace(model, deviations=np.zeros(2)), likelihood.specified
    logit = AttributeModel(
        **{name: getattr(model, name) for name in ("items", "outside", "utility", "setting", "coefficients")}
    )
    assert Likelihood(many, terms).value(fixed) == pytest.approx(Likelihood(many, terms).value(logit))


def test_the_draws_are_haltons_from_the_hundredth_on():
    points = qmc.Halton(3, scramble=False).random(100 + 4 * 50)[100:]
    assert halton_normals(4, 3, 50) == pytest.approx(norm.ppf(points).reshape(4, 50, 3).transpose(0, 2, 1))
