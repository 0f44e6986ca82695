"""What the methods of finding nests return."""

from dataclasses import dataclass

from choicekit.arrays import Floats, Ints
from choicekit.counts import Counts
from choicekit.models.base import ModelCheck
from choicekit.models.nested import NestedLogit
from choicekit.models.tree import NestedTree
from choicekit.models.within.fit import WithinFit
from choicekit.nests.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Partition:
    """Nests, and the evidence for them. What the evidence measures depends on the method."""

    labels: Ints  # (items,): nests numbered by their first item
    evidence: Floats  # (items, items): symmetric, from 0 to 1, for sharing a nest


@dataclass(frozen=True, eq=False)
class WeighedPartition(Partition):
    """`evidence` is each pair's posterior probability of sharing a nest."""

    confidence: Floats  # (items,)


@dataclass(frozen=True, eq=False)
class SearchResult(WeighedPartition):
    """The result of the likelihood search."""

    model: NestedLogit  # fitted with `labels`, and with its check; among the buyers if `among_buyers`
    no_nests: float  # the probability that plain logit holds
    timed_out: bool
    samples: Ints | None = None  # (samples, items): the partitions behind `evidence`
    among_buyers: bool = False  # the log has an outside option that nested logit does not describe
    constraints: Constraints | None = None
    within: WithinFit | None = None  # for a log with strata: the fit whose shared model is `model`

    @property
    def check(self) -> ModelCheck | None:
        return self.model.check

    @property
    def misfit(self) -> bool:
        """Whether these nests fail to describe even the part of the log that was searched."""
        return self.check is not None and not self.check.fits

    @property
    def approximate(self) -> bool:
        """Whether the log shows that its customers follow no nested logit."""
        return self.among_buyers or self.misfit

    def searched(self, counts: Counts) -> Counts:
        """The part of the log that `model` describes."""
        return counts.without_outside() if self.among_buyers else counts


@dataclass(frozen=True, eq=False)
class TreePartition(Partition):
    """A tree of nests, for a depth above 2. `labels` are its innermost nests."""

    model: NestedTree
