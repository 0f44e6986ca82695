"""Fits with attributes: truths, errors, units, and what a log cannot determine."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from choicekit.errors import ChoicekitWarning, InputError
from choicekit.estimation.from_cases import CaseTraining, fit_cases
from choicekit.models.attributes.check import wrong_signs
from choicekit.models.attributes.fit import fit_logit
from choicekit.models.attributes.likelihood import Likelihood
from choicekit.models.attributes.report import reported
from choicekit.models.attributes.specify import Specification, specified
from tests.helpers.priced import as_cases, choose, nested_shares, priced_experiment

PRICE = Specification(["price"])
APPEAL = np.array([1.0, 0.5, 1.5, 0.8])


def fitted(cases, kind="mnl", specification=PRICE, errors=None, **settings):
    return fit_cases(kind, CaseTraining(cases, specification, **settings), errors)[0]


def logit_cases(rng, slopes, users=None, size=3000):
    """Each customer takes the option of the highest utility, with Gumbel noise."""
    prices = rng.uniform(0.5, 2.5, (size, 4))
    utilities = np.column_stack([APPEAL + np.reshape(slopes, (-1, 1)) * prices, np.zeros(size)])
    return as_cases(
        {"price": prices}, (utilities + rng.gumbel(size=utilities.shape)).argmax(axis=1), user=users
    )


def assert_near(model, field, truth):
    names, errors = model.names_of(field), model.fit.standard_errors[field]
    for place, value in truth.items():
        error = errors[names[place]]
        assert error < 0.3
        assert np.ravel(getattr(model, field))[place] == pytest.approx(value, abs=3.5 * error)


def test_logit_recovers_its_truth_and_passes_its_check():
    model = fitted(logit_cases(np.random.default_rng(0), -1.2))
    assert_near(model, "coefficients", dict(enumerate([-1.2, *APPEAL])))
    assert model.check.fits
    assert not wrong_signs(model)


def test_nested_logit_recovers_its_truth_and_logit_fails_there():
    rng = np.random.default_rng(1)
    prices = rng.uniform(0.5, 2.5, (4000, 4))
    cases = as_cases(
        {"price": prices},
        choose(nested_shares(APPEAL - prices, np.array([0, 0, 1, 1]), np.array([0.3, 0.7])), rng),
    )
    model = fitted(cases, "nested", nests={"a": [0, 1], "b": [2, 3]})
    assert_near(model, "coefficients", dict(enumerate([-1, *APPEAL])))
    assert_near(model, "lambdas", {0: 0.3, 1: 0.7})
    assert model.check.fits
    assert not fitted(cases).check.fits


def test_cross_nested_logit_recovers_its_truth():
    """An item that is 30% in one nest is the same as two copies of it, one in each."""
    rng = np.random.default_rng(2)
    prices = rng.uniform(0.5, 2.5, (8000, 4))
    utilities = (APPEAL - prices)[:, [0, 1, 1, 2, 3]] + np.log([1, 0.3, 0.7, 1, 1])
    chosen = np.array([0, 1, 1, 2, 3, 4])[
        choose(nested_shares(utilities, np.array([0, 0, 1, 1, 2]), np.array([0.3, 0.5, 1])), rng)
    ]
    model = fitted(as_cases({"price": prices}, chosen), "cross-nested", nests={"a": [0, 1], "b": [1, 2]})
    assert_near(model, "coefficients", {0: -1})
    assert_near(model, "lambdas", {0: 0.3, 1: 0.5})
    assert_near(model, "allocations", {1: 0.3, 2: 0.7})


def test_latent_classes_recover_their_truth_and_their_number():
    rng, users = np.random.default_rng(3), np.arange(3000) // 10
    model = fitted(logit_cases(rng, np.where(rng.random(300) < 0.7, -2, -0.3)[users], users), "latent-class")
    assert len(model.shares) == 2
    assert_near(model, "shares", {0: 0.7})
    assert_near(model, "coefficients", {0: -2, 5: -0.3})


@pytest.mark.parametrize("log_normal", [False, True])
def test_mixed_logit_recovers_its_truth(log_normal):
    rng, users = np.random.default_rng(4), np.arange(3000) // 10
    steps = 0.6 * rng.normal(size=300)[users]
    cases = logit_cases(rng, -1.2 * np.exp(steps) if log_normal else -1.2 + steps, users)
    model = fitted(cases, "mixed", log_normal=["price"] * log_normal, draws=200)
    assert_near(model, "coefficients", dict(enumerate([-1.2, *APPEAL])))
    assert_near(model, "deviations", {0: 0.6})


@pytest.mark.parametrize("block_rows", [37, 400, 10**6])
def test_the_three_kinds_of_error_are_the_textbook_ones(block_rows):
    """Also where a cluster spans several blocks."""
    rng, cluster = np.random.default_rng(5), np.arange(1200) // 20
    cases = replace(logit_cases(rng, rng.normal(-1, 1, 60)[cluster], size=1200), cluster=cluster)
    likelihood = Likelihood(cases, specified(cases, PRICE), block_rows=block_rows)
    model, errors = reported(likelihood, fit_logit(likelihood), None, rng)
    terms = np.concatenate([cases.values.reshape(1200, 5, 1), np.tile(np.eye(5, 4), (1200, 1, 1))], axis=2)
    chances = np.exp(terms @ model.coefficients)
    chances /= chances.sum(axis=1, keepdims=True)
    terms -= (chances[..., None] * terms).sum(axis=1, keepdims=True)
    bread = np.linalg.inv(np.einsum("cj,cjk,cjl->kl", chances, terms, terms))
    scores = terms[cases.chosen.reshape(1200, 5) > 0] @ bread
    by_cluster = scores.reshape(60, 20, 5).sum(axis=1)
    expected = {
        "classical": bread,
        "robust": scores.T @ scores,
        "clustered": by_cluster.T @ by_cluster * 60 / 59,
    }
    for kind, covariance in expected.items():
        assert list(errors[kind]["coefficients"].values()) == pytest.approx(
            np.sqrt(covariance.diagonal()), rel=1e-5
        )
    assert np.std([draw.coefficients for draw in model.draws], axis=0) == pytest.approx(
        np.sqrt(expected["clustered"].diagonal()), rel=1e-4
    )


def test_merging_equal_cases_changes_nothing():
    rng = np.random.default_rng(6)
    prices, counts = rng.uniform(1, 2, (6, 4)), rng.integers(1, 9, (6, 5))
    case, option = (own.repeat(counts.ravel()) for own in np.indices(counts.shape).reshape(2, -1))
    merged, single = (
        fitted(as_cases({"price": prices}, counts)),
        fitted(as_cases({"price": prices[case]}, option)),
    )
    assert merged.fit.log_likelihood == pytest.approx(single.fit.log_likelihood)
    assert merged.fit.covariance == pytest.approx(single.fit.covariance, rel=1e-5)


@pytest.mark.parametrize("kind", ["mnl", "nested", "latent-class", "mixed"])
def test_neither_units_nor_threads_matter(kind):
    rng, users = np.random.default_rng(7), np.arange(1000) // 10
    cases = logit_cases(rng, rng.choice([-2, -0.5], 100)[users], users, 1000)
    settings = {"nests": {"a": [0, 1]}, "classes": 2, "draws": 50}
    base = fitted(cases, kind, threads=1, **settings)
    assert np.array_equal(fitted(cases, kind, threads=3, **settings).point, base.point)
    for factor in 1e-7, 1e7:
        model = fitted(replace(cases, values=cases.values * factor), kind, **settings)
        assert model.fit.log_likelihood == pytest.approx(base.fit.log_likelihood, abs=1e-6)
        assert model.coefficients.flat[0] * factor == pytest.approx(base.coefficients.flat[0], rel=1e-4)
        assert model.fit.covariance[0, 0] * factor**2 == pytest.approx(base.fit.covariance[0, 0], rel=1e-3)


def test_a_column_far_from_zero_fits_as_well():
    cases = logit_cases(np.random.default_rng(8), -1.0)
    far = fitted(replace(cases, values=cases.values + 2000 * (cases.option < 4)[:, None]))
    assert far.coefficients[0] == pytest.approx(fitted(cases).coefficients[0], rel=1e-5)


def with_column(cases, name, values):
    values = np.where(cases.option < len(cases.items), values, 0)
    return replace(cases, columns=(*cases.columns, name), values=np.column_stack([cases.values, values]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda cases: 0.1 * cases.case, "other never varies within a case.*by_item='other'"),
        (lambda cases: 100 * cases.values[:, 0] + 7, "other moves together with price,"),
        (
            lambda cases: cases.values[:, 0] + cases.option,
            "other moves together with the items' constants, price",
        ),
        (lambda cases: cases.option**2, "other never changes for any one item.*no_constants"),
    ],
)
def test_an_attribute_that_cannot_be_told_apart_is_refused_by_name(make, message):
    cases = logit_cases(np.random.default_rng(9), -1.0, size=200).with_outside(False)
    with pytest.raises(InputError, match=message):
        fitted(with_column(cases, "other", make(cases)), specification=Specification(["price", "other"]))


def test_a_base_goes_in_silence_and_any_other_term_with_a_warning():
    rng = np.random.default_rng(10)
    cases = logit_cases(rng, -1.0, size=300).with_outside(False)
    cases = with_column(cases, "region", cases.case % 3)
    cases = replace(
        with_column(cases, "shown", (cases.option > 0) * rng.integers(0, 2, 1200)),
        levels={"region": ("e", "n", "w")},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        names = specified(cases, Specification([], ["region", "price"], base_item="item2")).utility.names
    regions = [f"region={level}:item{item}" for level in "nw" for item in (1, 3, 4)]
    assert names == [
        *regions,
        *(f"price:item{n}" for n in (1, 3, 4, 2)),
        *(f"constant:item{n}" for n in (1, 3, 4)),
    ]
    with pytest.warns(ChoicekitWarning, match="cannot tell shown:item1 from"):
        specified(cases, Specification([], ["shown"]))


def test_separation_is_named_and_has_no_error():
    rng = np.random.default_rng(11)
    cases = logit_cases(rng, -1.0, size=500)
    cases = with_column(cases, "clicked", cases.chosen * (rng.random(2500) < 0.2))
    model = fitted(cases, specification=Specification(["price", "clicked"]))
    assert model.fit.at_bound == ("coefficient:clicked",)
    assert model.fit.standard_errors["coefficients"]["clicked"] is None
    assert_near(model, "coefficients", {0: -1})


def test_a_lambda_that_no_case_shows_is_undetermined():
    rng = np.random.default_rng(12)
    offered = np.array([[True, False, True, True], [False, True, True, True]])[np.arange(600) % 2]
    prices = rng.uniform(1, 2, (600, 4))
    chosen = choose(nested_shares(np.where(offered, APPEAL - prices, -np.inf), np.arange(4), np.ones(4)), rng)
    model = fitted(as_cases({"price": prices}, chosen, offered), "nested", nests={"a": [0, 1]})
    assert model.fit.undetermined == ("lambda:a",)
    assert np.ptp([draw.lambdas for draw in model.draws]) > 0.9


def test_stores_that_charge_what_they_can_do_not_turn_the_sign():
    rng, store = np.random.default_rng(13), np.arange(200) // 20
    appeal = rng.normal(0, 0.7, (10, 4))[store]
    prices = 2 + 0.5 * appeal + rng.normal(0, 0.1, (200, 4))
    counts = rng.multinomial(500, nested_shares(appeal - prices, np.arange(4), np.ones(4)))
    cases = as_cases({"price": prices, "store": store[:, None].repeat(4, axis=1) * 1.0}, counts)
    cases = replace(cases, levels={"store": tuple("abcdefghij")})
    assert wrong_signs(fitted(cases)) == {"price": 1}
    assert_near(fitted(replace(cases, within=("store",))), "coefficients", {0: -1})


def test_the_check_sees_items_that_differ_in_sensitivity():
    cases, _ = priced_experiment(np.random.default_rng(14), 8000, n_items=6, nested=False, slopes=0.6)
    assert not fitted(cases, specification=Specification(["log(price)"])).check.fits
    assert fitted(cases, specification=Specification([], ["log(price)"])).check.fits


def test_the_wrong_form_of_price_is_named_and_the_right_one_is_not():
    logarithmic = priced_experiment(np.random.default_rng(15), 15_000, n_items=5, nested=False)[0]
    straight = logit_cases(np.random.default_rng(15), -2.0, size=6000)
    forms = [Specification(own) for own in (["price"], ["log(price)"], ["price", "log(price)"])]
    found = [
        [fitted(cases, specification=form).misshapen for form in forms] for cases in (logarithmic, straight)
    ]
    assert found == [[("price",), (), ()], [(), ("price",), ()]]
