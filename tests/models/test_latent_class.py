"""Latent-class logit: how many classes a fit takes."""

from choicekit.models import latent_class
from choicekit.models.families import FAMILIES
from tests.helpers.truths import experiment


def test_bic_finds_one_class_in_plain_logit_unless_told_otherwise():
    _, counts = experiment(3, customers=50_000, draw=FAMILIES["mnl"].draw)
    assert len(latent_class.fit_latent_class(counts).shares) == 1
    assert len(latent_class.fit_latent_class(counts, 3).shares) == 3


def test_classes_are_not_free_once_they_outnumber_the_shares():
    # The arms leave 32 shares free, which four classes of nine parameters already match.
    _, counts = experiment(3, customers=10**6, draw=FAMILIES["ranked-list"].draw)
    assert 3 <= len(latent_class.fit_latent_class(counts).shares) <= 6
