"""The fit within strata, against a brute-force maximum, the pooled fit, and chains simulated customer by customer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, optimize

from choicekit.counts import Counts
from choicekit.models.nested_fit import fit_logit
from choicekit.models.within.exposure import Exposure
from choicekit.models.within.fit import fit_logit_within, fit_within
from choicekit.models.within.panel import Panel, Spells
from choicekit.models.within.selling_out import expect_nest, shelves_of
from choicekit.models.within.standardise import standardised
from choicekit.periods import Factor
from tests.helpers.chains import Chain, nested_shares


def panel_of(chain, visits=True):
    stores, days, n_items = chain.sold.shape
    sold, on_hand = (own.reshape(-1, n_items).astype(float) for own in (chain.sold, chain.on_hand))
    sold_out, store = (on_hand > 0) & (sold == on_hand), np.repeat(np.arange(stores), days)
    return Panel(
        tuple(chain.items),
        np.column_stack([sold, (chain.visitors.ravel() - sold.sum(axis=1)) * visits]),
        np.where(sold_out, np.nan, on_hand > 0),
        sold_out,
        chain.carried[store],
        arm=np.arange(len(store)),
        within={"store": Factor(tuple(f"s{own:02}" for own in range(stores)), store)},
        site=store,
        day=np.tile(np.arange(days), stores),
        non_buyers="logged" if visits else "estimated",
    )


def test_the_lambdas_and_their_errors_are_those_of_a_brute_force_maximum():
    chain = Chain.draw(1, stores=2, days=40, items=6, visitors=1000, out=0.25)
    panel = panel_of(chain)
    chosen = panel.chosen.reshape(2, 40, 7)

    def cost(point):
        values = np.exp(point[2:].reshape(2, 1, 6))
        shares = nested_shares(values, chain.labels, point[:2], chain.on_hand > 0)
        return -(chosen * np.log(shares + (chosen == 0))).sum()

    best = optimize.minimize(
        cost, np.append([0.7, 0.7], np.log(chain.values)), bounds=[(0.05, 1)] * 2 + [(-12, 5)] * 12, tol=1e-13
    )
    steps = 1e-3 * np.eye(len(best.x))
    curvature = [
        [
            cost(best.x + a + b) - cost(best.x + a - b) - cost(best.x - a + b) + cost(best.x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.pinv(np.array(curvature) / 4e-6, 1e-9).diagonal()[:2])
    fitted = fit_within(panel, chain.labels).shared
    assert np.abs(fitted.lambdas - best.x[:2]).max() < errors.min() / 3
    # The sandwich never goes below the errors of the model itself, and 80 periods leave it noisy.
    assert list(fitted.fit.standard_errors["lambdas"].values()) == pytest.approx(1.15 * errors, rel=0.2)
    assert fitted.fit.log_likelihood == pytest.approx(-best.fun, abs=1)


@pytest.mark.parametrize("outside", [True, False])
def test_a_single_stratum_gives_the_pooled_logit_and_its_errors(outside):
    offered = np.array([[1, 1, 1], [1, 0, 1], [0, 1, 1]], dtype=bool)
    chosen = np.array([[100, 210, 290, 400], [140, 0, 350, 520], [0, 230, 340, 430.0]]) * [1, 1, 1, outside]
    pooled = fit_logit(Counts(("a", "b", "c"), ("x", "y", "z"), offered, chosen))
    within = fit_logit_within(Panel.pooled(pooled.items, offered, chosen)).shared
    assert within.weights == pytest.approx(pooled.weights, rel=1e-3)
    assert within.fit.standard_errors["weights"] == pytest.approx(
        pooled.fit.standard_errors["weights"], rel=0.01
    )


def test_the_unknown_time_of_selling_out_is_integrated_out():
    """Of two mates the first sells its last 4 units, and the second then sells faster."""
    panel = Panel.pooled(("a", "b"), np.ones((1, 2), bool), np.array([[4.0, 9, 1e9]]))
    panel = replace(panel, in_stock=np.array([[np.nan, 1]]), sold_out=np.array([[True, False]]))
    rates = np.array([[6.0], [5.0]])
    shelves, (boost, slope) = shelves_of(panel, rates.T, rates.T), np.zeros((2, 2, 1))

    def exact(lam, of=lambda time: 1):
        def density(time):
            mate = time + (1 - time) * (5 / 11) ** (lam - 1)
            return of(time) * time**3 * np.exp(-6 * time) * mate**9 * np.exp(-5 * mate)

        return integrate.quad(density, 0, 1)[0]

    values = [
        expect_nest(shelves, np.arange(2), lam, rates, boost, slope, np.zeros(1)) - (rates * boost).sum()
        for lam in (1.0, 0.3)
    ]
    assert values[1] - values[0] == pytest.approx(np.log(exact(0.3) / exact(1.0)), abs=0.01)
    assert boost[0, 0] == pytest.approx(exact(0.3, lambda time: time) / exact(0.3), abs=0.01)


def test_shelves_that_empty_bias_neither_the_lambdas_nor_the_lost_demand():
    chain = Chain.draw(2, stores=30, shelf=1.1, out=0, items=6)
    fitted = fit_within(panel_of(chain), chain.labels)
    errors = np.array(list(fitted.shared.fit.standard_errors["lambdas"].values()))
    assert (np.abs(fitted.shared.lambdas - chain.lambdas) < 2.5 * errors).all()
    assert errors.max() < 0.08
    assert fitted.unmet.sum(axis=0) == pytest.approx(chain.lost, rel=0.08)


@pytest.mark.parametrize("traffic_sd", [0.0, 0.2])
def test_the_fall_of_total_sales_gives_the_non_buyers(traffic_sd):
    gaps = []
    for seed in range(12):
        chain = Chain.draw(seed, days=42, traffic_sd=traffic_sd, out=0.3)
        true = np.average(
            chain.shares(chain.values, chain.carried, chain.carried)[:, -1], weights=chain.visitors.sum(1)
        )
        fall = fit_within(panel_of(chain, visits=False), chain.labels).fall
        gaps.append((fall.share - true) / fall.error)
        assert fall.error < 0.15
    assert abs(np.mean(gaps)) < 0.8
    assert 0.5 < np.std(gaps) < 1.6


def test_shocks_to_each_day_widen_the_errors_as_far_as_the_estimates_scatter():
    gaps, effects = [], []
    for seed in range(20):
        chain = Chain.draw(seed, stores=10, days=28, shock=0.5, visitors=600)
        fitted = fit_within(panel_of(chain), chain.labels)
        gaps += list(
            (fitted.shared.lambdas - chain.lambdas)
            / list(fitted.shared.fit.standard_errors["lambdas"].values())
        )
        effects.append(fitted.effect)
    assert min(effects) > 3
    assert 0.7 < np.sqrt(np.mean(np.square(gaps))) < 1.35


def test_loyal_customers_fail_the_check():
    plain, loyal = (Chain.draw(3, loyal=share) for share in (0.0, 0.3))
    assert fit_within(panel_of(plain), plain.labels).shared.check.fits
    assert not fit_within(panel_of(loyal), loyal.labels).shared.check.fits


def test_standardising_changes_nothing_where_each_store_has_the_same_split():
    arms = np.array([[1, 1, 1, 1, 1, 1], [1, 0, 1, 0, 1, 1], [0, 1, 1, 1, 0, 0]], dtype=bool)
    chain = Chain.draw(4, stores=4, days=3, items=6, offered=np.tile(arms, (4, 1, 1)), visitors=5000)
    panel = panel_of(chain)
    panel = replace(panel, chosen=5000 * panel.chosen / panel.customers[:, None])
    fitted = fit_within(panel, chain.labels)
    pooled = panel.chosen.reshape(4, 3, 7).sum(axis=0)
    assert standardised(fitted, fitted.model).chosen == pytest.approx(pooled, rel=0.003)


def test_spells_cut_a_period_where_items_run_out():
    spells = Spells.of(np.array([[1, 0.25, 0.75, 0], [1, 1, 0, 1]]))
    assert spells.period.tolist() == [0, 0, 0, 1]
    assert spells.length.tolist() == [0.25, 0.5, 0.25, 1]
    assert spells.offered.astype(int).tolist() == [[1, 1, 1, 0], [1, 0, 1, 0], [1, 0, 0, 0], [1, 1, 0, 1]]


def test_a_known_part_of_the_day_boosts_the_mates_for_the_rest():
    panel = replace(
        Panel.pooled(("a", "b"), np.ones((1, 2), bool), np.array([[1.0, 3, 1e6]])),
        in_stock=np.array([[0.25, 1]]),
    )
    weights = np.array([[3.0, 1, 1e6]])
    boost = Exposure.with_parts(panel, weights, weights, np.zeros(2, dtype=int), np.array([0.5])).boost
    assert boost[0] == pytest.approx([0.25, 0.25 + 0.75 * 2, 1])
