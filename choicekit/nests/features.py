"""Group items by their features alone: by each feature, or by k-means, the baseline in Section 7 of the paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from choicekit.arrays import Floats, Ints, relabel
from choicekit.errors import InputError, argument, plural, warn
from choicekit.names import DEFAULT_SEED
from choicekit.nests.partition import Partition

# A value per item: floats with NaN for a blank, or text with "" for one.
Features = Mapping[str, NDArray[Any]]

DEFAULT_CLUSTERS = 4
_MOST_LEVELS = 4  # a number with no more values than this is a category


def is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind == "f"


def feature_groupings(features: Features) -> list[Ints]:
    """Labels, (items,), for each feature: the item's text, or which third of the items its number falls in.

    An item whose value is blank is in a group of its own. `share` is left out, because it says how much an item
    sells and not what it is like.
    """
    groupings = []
    for name in sorted(features.keys() - {"share"}):
        values = features[name]
        blank = np.isnan(values) if is_numeric(values) else values == ""
        if is_numeric(values) and len(np.unique(values[~blank])) > _MOST_LEVELS:
            values = np.searchsorted(np.quantile(values[~blank], [1 / 3, 2 / 3]), values)
        groupings.append(np.where(blank, -1 - np.arange(len(values)), relabel(values)))
    return groupings


def _coordinates(name: str, values: NDArray[Any]) -> Floats:
    """One feature as (items, columns), with a total variance of 1. It has no columns if it groups nothing."""
    if is_numeric(values):
        known = np.isfinite(values)
        if not known.any():
            return np.empty((len(values), 0))
        if not known.all():
            warn(f"{name!r} is blank for {plural((~known).sum(), 'item')}; k-means takes its mean there")
        columns = np.where(known, values, values[known].mean())[:, None]
    else:
        kinds = np.unique(values)
        # Text that differs for every item is a name or a description.
        columns = (values[:, None] == kinds[: 0 if len(kinds) == len(values) else None]) * 1.0
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    scaled: Floats = (columns - columns.mean(axis=0)) / np.sqrt(columns.var(axis=0).sum() or 1)
    return scaled


def feature_nests(features: Features, n_clusters: int | None = None, seed: int = DEFAULT_SEED) -> Partition:
    """Cluster the items by k-means. Numbers are standardised and text is one-hot, so each feature weighs the same."""
    try:
        from sklearn.cluster import KMeans
    except ImportError:
        raise InputError("k-means needs scikit-learn: install choicekit with its 'features' extra.") from None
    blocks = [block for name in sorted(features) if (block := _coordinates(name, features[name])).size]
    if not blocks:
        raise InputError(
            "the items table has no feature that groups items; add columns such as price or category."
        )
    points, point_of, repeats = np.unique(np.hstack(blocks), axis=0, return_inverse=True, return_counts=True)
    n_clusters = min(DEFAULT_CLUSTERS, len(points)) if n_clusters is None else n_clusters
    if not 1 <= n_clusters <= len(points):
        raise InputError(
            f"{argument('clusters')} must be from 1 to {len(points)}, the number of items with distinct features."
        )
    clusters = KMeans(n_clusters, n_init=20, random_state=seed % 2**32).fit_predict(
        points, sample_weight=repeats
    )
    labels = relabel(clusters[point_of.ravel()])
    return Partition(labels, (labels[:, None] == labels) * 1.0)
