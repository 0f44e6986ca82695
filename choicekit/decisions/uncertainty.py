"""The standard error of anything computed from a fitted model, by the delta method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from choicekit.arrays import Floats, divide
from choicekit.models import fields
from choicekit.models.base import Model
from choicekit.models.exponomial import Exponomial
from choicekit.models.nested import NestedLogit
from choicekit.models.tree import NestedTree

_STEP = 1e-5
_NEGLIGIBLE_SLOPE = 1e-5


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Without a `covariance`, errors are added as if all pulled the same way, which can only overstate them."""

    errors: Floats  # (parameters,): NaN where the data do not determine one
    covariance: Floats | None
    shifted: Callable[[Floats], Model]  # the model with its parameters moved by so much

    def standard_error(self, quantity: Callable[[Model], Floats]) -> Floats:
        """NaN for an entry that depends on an undetermined parameter."""
        centre = quantity(self.shifted(np.zeros(len(self.errors))))
        moving = np.flatnonzero(self.errors != 0)
        slopes = np.zeros((len(moving), centre.size))
        for row, parameter in zip(slopes, moving, strict=True):
            step = _STEP * (np.arange(len(self.errors)) == parameter)
            row[:] = (quantity(self.shifted(step)) - centre).ravel() / _STEP
        if self.covariance is None:
            error = np.nan_to_num(self.errors[moving]) @ np.abs(slopes)
        else:
            covariance = np.nan_to_num(self.covariance[np.ix_(moving, moving)])
            error = np.sqrt(np.maximum(np.einsum("pq,pq->q", covariance @ slopes, slopes), 0))
        error[(np.abs(slopes[np.isnan(self.errors[moving])]) > _NEGLIGIBLE_SLOPE).any(axis=0)] = math.nan
        result: Floats = error.reshape(centre.shape)
        return result


def uncertainty_of(model: Model) -> Uncertainty | None:
    """None for a model that was not fitted, or whose family has no standard errors."""
    if model.fit is None or not model.fit.standard_errors:
        return None
    n_items = len(model.items)
    if isinstance(model, Exponomial):
        errors = _errors(model, "utilities", model.items)
        return Uncertainty(errors, None, lambda step: replace(model, utilities=model.utilities + step))
    if not isinstance(model, NestedLogit | NestedTree):
        return None
    names = model.nest_names if isinstance(model, NestedLogit) else model.tree.names
    errors = np.append(
        divide(_errors(model, "weights", model.items), model.weights), _errors(model, "lambdas", names)
    )
    covariance = model.fit.covariance
    return Uncertainty(
        errors,
        covariance if covariance is not None and len(covariance) == len(errors) else None,
        lambda step: replace(
            model, weights=model.weights * np.exp(step[:n_items]), lambdas=model.lambdas + step[n_items:]
        ),
    )


def _errors(model: Model, group: str, names: Sequence[str]) -> Floats:
    """0 for what is not a parameter, such as the lambda of a nest of one."""
    assert model.fit is not None
    stated = fields.typed({group: {}} | model.fit.standard_errors, group, dict)
    values = {name: stated.get(name, 0) for name in names}
    return np.array(
        [
            math.nan if value is None else fields.number(value, f"the model's standard error of {name!r}", 0)
            for name, value in values.items()
        ]
    )
