"""A model with strata, against McFadden's formula store by store."""

import json
from dataclasses import replace

import numpy as np
import pytest

from choicekit.errors import InputError
from choicekit.models.document import from_document, to_document
from choicekit.models.latent_class import LatentClass
from choicekit.models.markov import draw_markov
from choicekit.models.nested import Logit, from_paper_weights
from choicekit.models.stratified import Strata, Stratified, tilted_probabilities
from tests.helpers.chains import nested_shares

ITEMS, LABELS, LAMBDAS = tuple("abcd"), np.array([0, 0, 1, 1]), np.array([0.3, 0.6])
VALUES = np.array([[1, 2, 3, 4], [5, 0, 0.5, 1]])
OFFERED = np.array([[1, 1, 1, 1], [0, 1, 1, 0], [1, 0, 0, 1]], dtype=bool)


@pytest.fixture
def chain():
    weights = np.array([from_paper_weights(ITEMS, True, own, LABELS, LAMBDAS).weights for own in VALUES])
    shared = replace(from_paper_weights(ITEMS, True, np.ones(4), LABELS, LAMBDAS), weights=np.ones(4))
    return Stratified.of(shared, [Strata("store", ("north", "south"), np.array([30.0, 10]), weights)])


def test_a_chain_is_the_mean_of_its_stores_with_their_own_ranges(chain):
    north, south = (nested_shares(own, LABELS, LAMBDAS, OFFERED) for own in VALUES)
    assert chain.probabilities(OFFERED) == pytest.approx(0.75 * north + 0.25 * south)
    assert chain.at({"store": 1}).probabilities(OFFERED) == pytest.approx(south)


def test_a_given_model_of_another_family_is_the_mean_of_its_stores_too(chain):
    given = Stratified.of(draw_markov(ITEMS, True, np.random.default_rng(0)), chain.strata)
    north, south = (given.at({"store": store}).probabilities(OFFERED) for store in range(2))
    assert given.probabilities(OFFERED) == pytest.approx(0.75 * north + 0.25 * south)


def test_another_family_is_tilted_as_logit_is_if_it_is_logit():
    weights, popularity = np.array([0.2, 0.5, 1, 2]), np.array([[2, 0, 1, 0.3]] * 3)
    one_class = LatentClass(items=ITEMS, outside=True, shares=np.ones(1), weights=weights[None])
    expected = Logit.from_weights(ITEMS, True, weights * popularity[0]).probabilities(OFFERED)
    assert tilted_probabilities(one_class, popularity, OFFERED) == pytest.approx(expected)


@pytest.mark.parametrize("outside", [True, False])
def test_in_any_family_hiding_items_takes_nothing_from_the_others(outside):
    rng = np.random.default_rng(0)
    model = draw_markov(ITEMS, outside, rng)
    assert tilted_probabilities(model, np.ones((3, 4)), OFFERED) == pytest.approx(
        model.probabilities(OFFERED)
    )
    shares = tilted_probabilities(model, np.tile(rng.lognormal(0, 1.5, 4), (3, 1)), OFFERED)
    assert shares.sum(axis=1) == pytest.approx(1)
    assert (shares[:, :-1] >= shares[0, :-1] * OFFERED).all()
    assert not shares[:, :-1][~OFFERED].any()


def test_the_strata_are_stored_by_name_and_checked(chain):
    document = json.loads(json.dumps(to_document(chain)))
    assert document["model"] == "nested"
    assert from_document(document).probabilities(OFFERED) == pytest.approx(
        chain.probabilities(OFFERED), rel=1e-5
    )
    del document["within"]["store"]["south"]["popularity"]["c"]
    with pytest.raises(InputError, match="'popularity' has no value for 'c'"):
        from_document(document)
