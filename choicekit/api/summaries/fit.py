"""The summary of a fitted model."""

from dataclasses import astuple

import polars as pl

from choicekit.api.cautions import check_figures, name_of
from choicekit.api.summary import Summary
from choicekit.arrays import groups
from choicekit.errors import plural
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.base import Model
from choicekit.models.ensemble import Ensemble
from choicekit.models.exponomial import Exponomial
from choicekit.models.latent_class import LatentClass
from choicekit.models.nested import NestedLogit
from choicekit.models.tree import NestedTree
from choicekit.names import numbered

_DIGITS = ".4g"
_NESTS = pl.Schema(
    {"nest": pl.String(), "lambda": pl.Float64(), "error": pl.Float64(), "items": pl.List(pl.String)}
)
_CELLS = pl.Schema(
    {"arm": pl.String, "item": pl.String, **dict.fromkeys(["observed", "expected", "z"], pl.Float64)}
)


def nests_table(model: NestedLogit | NestedTree) -> pl.DataFrame:
    """Each nest of two or more items. In a tree, every nest comes before those inside it."""
    errors = model.fit.standard_errors.get("lambdas", {}) if model.fit else {}
    if isinstance(model, NestedTree):
        nests = sorted(zip(model.tree.names, model.lambdas, model.tree.members.values(), strict=True))
    else:
        members = {model.labels[own[0]]: own for own in groups(model.labels)}
        nests = [(model.nest_names[label], model.lambdas[label], own) for label, own in members.items()]
    rows = [
        (name, float(lambda_), errors.get(name), [model.items[item] for item in own])
        for name, lambda_, own in nests
        if len(own) > 1
    ]
    return pl.DataFrame(rows, _NESTS, orient="row")


def summarise_nest_estimates(model: NestedLogit | NestedTree, summary: Summary) -> None:
    summary.table("nests", nests_table(model), {"lambda": _DIGITS, "error": _DIGITS})


def _item_estimates(model: Model, field: str, title: str, summary: Summary) -> None:
    assert model.fit is not None
    errors = model.fit.standard_errors.get(field, {})
    frame = pl.DataFrame({"item": model.items, title: getattr(model, field)}).with_columns(
        error=pl.Series([errors.get(item) for item in model.items], dtype=pl.Float64)
    )
    summary.table(field, frame, {title: _DIGITS, "error": _DIGITS})


def _estimates(model: Model, summary: Summary, with_nests: bool) -> None:
    if isinstance(model, NestedLogit):
        _item_estimates(model, "weights", "weight", summary)
    if isinstance(model, NestedTree) or (isinstance(model, NestedLogit) and with_nests):
        summarise_nest_estimates(model, summary)
    if isinstance(model, Exponomial):
        _item_estimates(model, "utilities", "utility", summary)
    if isinstance(model, LatentClass):
        favourites = [[model.items[item] for item in (-weights).argsort()[:3]] for weights in model.weights]
        classes = {
            "class": numbered("class", len(model.shares)),
            "share": model.shares,
            "favourites": favourites,
        }
        summary.table("classes", pl.DataFrame(classes), {"share": ".1%"})


def summarise_fit(model: Model, summary: Summary, with_nests: bool) -> None:
    """`with_nests` is false where the summary of the search has shown the same nests."""
    fit = model.fit
    assert fit is not None
    if isinstance(model, Ensemble):
        weights = model.family_weights
        families = " and ".join(f"{part:.0%} {name}" for name, part in weights.items() if part)
        summary.record(families=pl.DataFrame({"family": list(weights), "weight": list(weights.values())}))
        summary.say(
            f"Fitted auto: the mean of {plural(len(model.draws), 'draw')}, {families}. Log-likelihood "
            f"{fit.log_likelihood:.3f}, with about {plural(fit.n_parameters, 'effective parameter')}."
        )
        summarise_check(model, summary)
        return
    _estimates(model, summary, with_nests)
    summarise_likelihood(model, summary)
    summarise_check(model, summary)


def summarise_likelihood(model: Model, summary: Summary) -> None:
    fit = model.fit
    assert fit is not None
    ending = f"converged in {plural(fit.iterations, 'step')}" if fit.converged else "did not converge"
    ending = "solved directly" if fit.converged and not fit.iterations else ending
    summary.say(
        f"Fitted {model.kind}: log-likelihood {fit.log_likelihood:.3f}, {plural(fit.n_parameters, 'parameter')}, "
        f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}; {ending}."
    )


def summarise_check(model: Model, summary: Summary, data: str = "the data") -> None:
    """The warning of a misfit is left to the caller."""
    check, name = model.check, name_of(model)
    if check is None:
        summary.record(model_check=None, worst_cells=None)
        parts = "cases" if isinstance(model, AttributeModel) else "arms"
        summary.say(
            f"Whether {name} describes {data} cannot be checked: the {parts} are too few or too thin."
        )
        return
    figures = {
        "fits": check.fits,
        "deviance": check.deviance,
        "freedom": check.freedom,
        "p_value": check.p_value,
    }
    cells = pl.DataFrame([astuple(cell) for cell in check.worst_cells], _CELLS, orient="row")
    summary.record(model_check=figures, worst_cells=cells)
    if check.fits:
        summary.say(f"Model check: {name} describes {data} ({check_figures(check)}).")
    elif not isinstance(model, AttributeModel):
        summary.say(f"Model check: {name} is furthest from {data} here.")
        summary.table("worst_cells", cells, {"observed": ",.0f", "expected": ",.0f", "z": "+.1f"})
