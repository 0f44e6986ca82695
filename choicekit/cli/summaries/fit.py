"""The summary of a fitted model."""

from choicekit.arrays import groups
from choicekit.cli.console import Console
from choicekit.errors import name_some, plural
from choicekit.models.base import Model
from choicekit.models.nested import NestedLogit


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:.4g}"


def summarise_fit(model: Model, console: Console, with_nests: bool) -> None:
    fit = model.fit
    assert fit is not None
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
    ending = f"converged in {plural(fit.iterations, 'step')}" if fit.converged else "did not converge"
    console.say(
        f"Fitted {model.kind}: log-likelihood {fit.log_likelihood:.3f}, {plural(fit.n_parameters, 'parameter')}, "
        f"AIC {fit.aic:.1f}, BIC {fit.bic:.1f}; {ending}."
    )
