"""What a fit reports: three kinds of standard error, the draws, and what the log leaves open."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from choicekit.arrays import Bools, Floats, matrix_root
from choicekit.models import fields
from choicekit.models.attributes.likelihood import Family, Likelihood, Maximum
from choicekit.models.attributes.logit import AttributeModel, Block
from choicekit.models.attributes.matrices import as_dense, gram, run_starts, weighted_sums
from choicekit.models.attributes.nested import LEAST_LAMBDA, NestedAttributes
from choicekit.models.base import Document, FitReport
from choicekit.models.draws import DRAWS, matched_normals

ENOUGH_CLUSTERS = 50  # with fewer, no error is taken to be below the classical one
_FLAT = 1e-3  # less information than this leaves utilities open by over 30
_FLAT_PART = 0.02
_STEP = 1e-5
SINGULAR = {"lambdas": "lambda", "allocations": "allocation", "deviations": "deviation", "shares": "share"}


@dataclass(frozen=True, eq=False)
class _Sums:
    value: float
    curvature: Floats
    by_unit: Floats  # the sum of the scores' outer products
    by_cluster: Floats
    clusters: int
    mean_weight: float  # of the sampling weights, weighted by themselves


def reported(
    likelihood: Likelihood, found: Maximum[Family], errors: str | None, rng: np.random.Generator
) -> tuple[Family, dict[str, Document]]:
    """The model with its `fit`, and the standard errors of each kind. By default they are clustered if that can be."""
    model, basis, penalty = found.model, likelihood.basis(found.model), likelihood.penalty(found.model)
    sums, (low, high) = _sums(likelihood, model), model.bounds()
    strengths, directions = np.linalg.eigh(basis.T @ (sums.curvature + np.diag(penalty)) @ basis)
    is_flat = np.abs(strengths) < _FLAT * min(likelihood.choices / 1000, 1) ** 0.5
    root = basis @ directions[:, ~is_flat] / np.sqrt(np.abs(strengths[~is_flat]))
    middles = {
        "classical": np.eye(root.shape[1]) * sums.mean_weight,
        "robust": root.T @ (sums.by_unit + np.diag(penalty)) @ root,
    }
    if sums.clusters > 1:
        middles["clustered"] = (
            root.T @ (sums.by_cluster * sums.clusters / (sums.clusters - 1) + np.diag(penalty)) @ root
        )
        if sums.clusters < ENOUGH_CLUSTERS:
            sizes, axes = np.linalg.eigh(middles["clustered"])
            middles["clustered"] = (axes * np.maximum(sizes, sums.mean_weight)) @ axes.T
    errors = errors if errors in middles else list(middles)[-1]

    names = [(field, name) for field in model.estimated for name in model.names_of(field)]
    field_of, is_named = np.array([field for field, _ in names]), np.array([bool(name) for _, name in names])
    flat = basis @ directions[:, is_flat]
    is_open = _moves_along(model, flat, basis)
    slopes = _slopes(model, root)
    covariances = {kind: slopes @ middle @ slopes.T for kind, middle in middles.items()}
    stated = {
        kind: _by_name(model, np.where(is_open, np.nan, np.sqrt(own.diagonal())))
        for kind, own in covariances.items()
    }

    # An open lambda may be anything. Coefficients that run off to infinity stay where they stopped.
    undetermined = is_open & (field_of == "lambdas")
    is_held = (model.point <= low) | (model.point >= high)
    at_bound = (is_open & ~undetermined) | _moves_along(
        model, np.eye(len(low))[:, is_held] * basis.diagonal()[is_held], basis
    )
    steps = matched_normals(DRAWS, root.shape[1], rng) @ matrix_root(middles[errors]) @ root.T
    draws: list[Any] = [model.at(np.clip(model.point + step, low, high)) for step in steps]
    if isinstance(model, NestedAttributes) and (is_free := undetermined[field_of == "lambdas"]).any():
        for draw in draws:
            draw.lambdas[is_free] = rng.uniform(LEAST_LAMBDA, 1, is_free.sum())
    covariance = covariances[errors]
    covariance[is_open] = covariance[:, is_open] = np.nan

    def listed(which: Bools) -> tuple[str, ...]:
        own = (names[place] for place in np.flatnonzero(which & is_named))
        return tuple(f"{SINGULAR.get(field, 'coefficient')}:{name}" for field, name in own)

    report = FitReport(
        log_likelihood=sums.value,
        choices=likelihood.choices,
        n_parameters=len(low) - round(float(penalty @ (root**2).sum(axis=1))),
        converged=found.converged,
        iterations=found.iterations,
        standard_errors=stated[errors] | {"kind": errors},
        at_bound=listed(at_bound & ~undetermined),
        undetermined=listed(undetermined),
        covariance=covariance,
        draws=tuple(draws),
    )
    return replace(model, fit=report), stated


def _sums(likelihood: Likelihood, model: AttributeModel) -> _Sums:
    def of_block(block: Block) -> tuple[Floats, Floats, Floats | None, tuple[int, int]]:
        own, cluster = model.slopes(block), block.cases.cluster
        mass = own.count * own.weight
        totals = np.array([own.value, mass.sum(), mass @ own.weight])
        matrices = np.array([own.curvature, gram(own.scores, mass * own.weight)])
        if cluster is None:
            return totals, matrices, None, (0, 0)
        return (
            totals,
            matrices,
            weighted_sums(own.scores, mass, run_starts(cluster[own.case])),
            (cluster[0], cluster[-1]),
        )

    size = len(model.point)
    totals, matrices, by_cluster = np.zeros(3), np.zeros((2, size, size)), np.zeros((size, size))
    clusters, last, carried = 0, None, np.zeros(size)
    for own_totals, own_matrices, scores, (first, next_last) in likelihood.each(of_block):
        totals, matrices = totals + own_totals, matrices + own_matrices
        if scores is not None:
            by_cluster += gram(scores, np.ones(scores.shape[0]))
            head, tail = as_dense(scores[[0, -1]])
            if goes_on := first == last:  # a cluster that spans blocks has products across them
                by_cluster += np.outer(carried, head) + np.outer(head, carried)
            carried = tail + carried * (goes_on and first == next_last)
            clusters, last = clusters + scores.shape[0] - goes_on, next_last
    return _Sums(float(totals[0]), matrices[0], matrices[1], by_cluster, int(clusters), totals[2] / totals[1])


def _estimates(model: AttributeModel) -> Floats:
    return np.concatenate([np.ravel(getattr(model, field)) for field in model.estimated])


def _slopes(model: AttributeModel, directions: Floats) -> Floats:
    """(estimates, directions): how the stated estimates move with the point, of which some are functions."""
    point = model.point
    moved = [
        _estimates(model.at(point + _STEP * own)) - _estimates(model.at(point - _STEP * own))
        for own in directions.T
    ]
    return np.reshape(moved, (len(moved), len(_estimates(model)))).T / (2 * _STEP)


def _moves_along(model: AttributeModel, directions: Floats, basis: Floats) -> Bools:
    """(estimates,): those that some of these directions of the point move, beside how far the `basis` moves them."""
    if not directions.shape[1]:
        return np.zeros(len(_estimates(model)), dtype=bool)
    moved, scale = (np.linalg.norm(_slopes(model, own), axis=1) for own in (directions, basis))
    is_moved: Bools = moved > _FLAT_PART * scale
    return is_moved


def _by_name(model: AttributeModel, values: Floats) -> Document:
    names = [model.names_of(field) for field in model.estimated]
    parts = np.split(values, np.cumsum([len(own) for own in names])[:-1])
    named = {
        field: fields.named(own, part) for field, own, part in zip(model.estimated, names, parts, strict=True)
    }
    return {
        field: kept
        for field, own in named.items()
        if (kept := {name: value for name, value in own.items() if name})
    }
