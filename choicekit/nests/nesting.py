"""What the methods return for a depth above 2."""

from dataclasses import dataclass
from typing import Self

from choicekit.counts import Counts
from choicekit.errors import argument
from choicekit.limits import Limit
from choicekit.models.check import checked
from choicekit.models.tree import NestedTree, Tree
from choicekit.models.tree_fit import fit_tree
from choicekit.nests.partition import Partition

TREE_ITEMS = Limit(
    200, "items in a search for a deeper tree", f"Leave out {argument('depth')}, or group the items."
)


@dataclass(frozen=True, eq=False)
class Nesting(Partition):
    """`labels` are the innermost nests."""

    model: NestedTree

    @classmethod
    def fitted(cls, counts: Counts, tree: Tree) -> Self:
        labels = tree.lowest()
        return cls(labels, (labels[:, None] == labels).astype(float), checked(fit_tree(counts, tree), counts))
