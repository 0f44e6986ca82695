"""The empirical model, which the paper calls the point estimate: an assortment is predicted by its own shares."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from choicekit.arrays import Bools, Floats
from choicekit.counts import Counts, with_outside
from choicekit.errors import InputError, warn
from choicekit.models import fields
from choicekit.models.base import Document, FitReport, Model, log_likelihood
from choicekit.models.nested import Logit
from choicekit.models.nested_fit import fit_logit
from choicekit.models.pooling import assortment_numbers, free_shares, pooled
from choicekit.names import positions


@dataclass(frozen=True, eq=False, kw_only=True)
class Empirical(Model):
    offered: Bools  # (assortments, items), all different
    shares: Floats  # (assortments, items + 1)
    weights: Floats  # (items,): the logit that stands in for an assortment never seen

    estimated = ("shares", "weights")

    @property
    def kind(self) -> str:
        return "empirical"

    def probabilities(self, offered: Bools) -> Floats:
        rows = assortment_numbers(np.vstack([self.offered, offered]))[len(self.offered) :]
        seen = rows < len(self.offered)
        result = Logit.from_weights(self.items, self.outside, self.weights).probabilities(offered)
        result[seen] = self.shares[rows[seen]]
        if not seen.all():
            warn(
                "the empirical model has no shares for an assortment it never saw; plain logit stands in there"
            )
        return result

    def parameters(self) -> Document:
        options = np.array(fields.options(self.items, True), dtype=object)
        rows = zip(with_outside(self.offered, self.outside), self.shares, strict=True)
        return {
            "assortments": [
                {"shares": fields.named(options[on].tolist(), shares[on])} for on, shares in rows
            ],
            "weights": fields.named(self.items, self.weights),
        }

    @classmethod
    def from_parameters(cls, items: tuple[str, ...], outside: bool, document: Document) -> Self:
        entries = fields.typed(document, "assortments", list)
        options = fields.options(items, outside)
        offered = np.zeros((len(entries), len(items) + 1), dtype=bool)
        shares = np.zeros(offered.shape)
        for row, entry in enumerate(entries):
            listed = list(fields.typed(entry, "shares", dict))
            columns = positions(listed, options, source=f"assortment {row + 1}", owner="the model")
            offered[row, columns] = True
            shares[row, columns] = fields.shares(entry, "shares", listed)
        if not entries or assortment_numbers(offered[:, :-1]).max() < len(entries) - 1:
            raise InputError("the field 'assortments' must list at least one assortment, and none twice")
        weights = fields.by_name(document, "weights", items, low=0)
        return cls(items=items, outside=outside, offered=offered[:, :-1], shares=shares, weights=weights)


def fit_empirical(counts: Counts) -> Empirical:
    """`p(i | S)` is the share of the customers offered S who chose i. Plain logit is fitted for other assortments."""
    offered, chosen = pooled(counts)
    shares = chosen / chosen.sum(axis=1, keepdims=True)
    report = FitReport(
        log_likelihood=log_likelihood(chosen, shares),
        choices=float(chosen.sum()),
        n_parameters=free_shares(offered, counts.outside),
        converged=True,
        iterations=0,
    )
    weights = fit_logit(counts).weights
    return Empirical(
        items=counts.items,
        outside=counts.outside,
        offered=offered,
        shares=shares,
        weights=weights,
        fit=report,
    )


def refit_empirical(model: Model, counts: Counts, rng: np.random.Generator) -> Empirical:
    """One draw of the empirical model, from counts that have been resampled.

    Each option first gains a Gamma(1/2) count, which is Jeffreys' prior, so that a choice never seen is not
    impossible.
    """
    unseen = rng.gamma(0.5, size=counts.chosen.shape) * counts.options() * (counts.customers > 0)[:, None]
    offered, chosen = pooled(counts.with_chosen(counts.chosen + unseen))
    shares, weights = chosen / chosen.sum(axis=1, keepdims=True), fit_logit(counts).weights
    return Empirical(
        items=model.items, outside=model.outside, offered=offered, shares=shares, weights=weights
    )
