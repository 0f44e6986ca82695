"""The summary of a fitted model."""

from choicekit.arrays import groups
from choicekit.cautions import check_figures, name_of
from choicekit.cli.console import Console
from choicekit.errors import name_some, plural
from choicekit.models.base import Model
from choicekit.models.ensemble import Ensemble
from choicekit.models.exponomial import Exponomial
from choicekit.models.latent_class import LatentClass
from choicekit.models.nested import NestedLogit
from choicekit.models.tree import NestedTree
from choicekit.names import numbered


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.4g}"


def tree_rows(model: NestedTree) -> list[list[str]]:
    """Each nest's name, lambda, error and items, every nest before those inside it."""
    errors = model.fit.standard_errors.get("lambdas", {}) if model.fit else {}
    nests = zip(model.tree.names, model.lambdas, model.tree.members.values(), strict=True)
    return sorted(
        [
            name,
            _figure(lam),
            _figure(errors.get(name)),
            name_some((model.items[item] for item in members), 12),
        ]
        for name, lam, members in nests
        if len(members) > 1
    )


def _summarise_family(model: Model, console: Console) -> None:
    if isinstance(model, NestedTree):
        console.table(["nest", "lambda", "error", "items"], tree_rows(model))
    elif isinstance(model, Exponomial) and model.fit:
        errors = model.fit.standard_errors["utilities"]
        rows = [
            [i, _figure(u), _figure(errors[i])] for i, u in zip(model.items, model.utilities, strict=True)
        ]
        console.table(["item", "utility", "error"], rows)
    elif isinstance(model, LatentClass):
        classes = zip(numbered("class", len(model.shares)), model.shares, model.weights, strict=True)
        rows = [[n, f"{s:.1%}", ", ".join(model.items[i] for i in (-w).argsort()[:3])] for n, s, w in classes]
        console.table(["class", "share", "favourites"], rows)


def summarise_fit(model: Model, console: Console, with_nests: bool) -> None:
    fit = model.fit
    assert fit is not None
    if isinstance(model, Ensemble):
        families = " and ".join(f"{part:.0%} {name}" for name, part in model.family_weights.items() if part)
        console.say(
            f"Fitted auto: the mean of {plural(len(model.draws), 'draw')}, {families}. Log-likelihood "
            f"{fit.log_likelihood:.3f}, with about {plural(fit.n_parameters, 'effective parameter')}."
        )
        summarise_check(model, console)
        return
    if isinstance(model, NestedLogit):
        errors = fit.standard_errors.get("weights", {})
        rows = [
            [i, _figure(w), _figure(errors.get(i))] for i, w in zip(model.items, model.weights, strict=True)
        ]
        console.table(["item", "weight", "error"], rows)
        if with_nests:
            errors, rows = fit.standard_errors.get("lambdas", {}), []
            for members in (members for members in groups(model.labels) if len(members) > 1):
                name, lam = (
                    model.nest_names[model.labels[members[0]]],
                    model.lambdas[model.labels[members[0]]],
                )
                listed = name_some((model.items[item] for item in members), 12)
                rows.append([name, _figure(lam), _figure(errors.get(name)), listed])
            console.table(["nest", "lambda", "error", "items"], rows)
    _summarise_family(model, console)
    ending = f"converged in {plural(fit.iterations, 'step')}" if fit.converged else "did not converge"
    ending = "solved directly" if fit.converged and not fit.iterations else ending
    console.say(
        f"Fitted {model.kind}: log-likelihood {fit.log_likelihood:.3f}, {plural(fit.n_parameters, 'parameter')}, "
        f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}; {ending}."
    )
    summarise_check(model, console)


def summarise_check(model: Model, console: Console, data: str = "the data") -> None:
    """The warning of a misfit is left to the caller."""
    check, name = model.check, name_of(model)
    if check is None:
        console.say(f"Whether {name} describes {data} cannot be checked: the arms are too few or too thin.")
    elif check.fits:
        console.say(f"Model check: {name} describes {data} ({check_figures(check)}).")
    else:
        rows = [
            [g.arm, g.item, f"{g.observed:,.0f}", f"{g.expected:,.0f}", f"{g.z:+.1f}"]
            for g in check.worst_cells
        ]
        console.say(f"Model check: {name} is furthest from {data} here.")
        console.table(["arm", "item", "observed", "expected", "z"], rows)
