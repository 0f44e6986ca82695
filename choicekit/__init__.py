"""Assortment experiments: find close substitutes, fit choice models, predict any assortment.

Each command of the shell is a function of the same name, whose keyword arguments are its flags. The names in
`__all__` are the public API, and every module is private. The names load on first use, so that the command line
starts quickly.
"""

from typing import TYPE_CHECKING, Any

from choicekit import api
from choicekit.api import ChoicekitWarning, InputError

if TYPE_CHECKING:
    from choicekit.api import (
        Model,
        Result,
        assign,
        boost,
        check,
        compare,
        count,
        design,
        draw_model,
        elasticities,
        evaluate,
        fit,
        identify_nests,
        load_model,
        optimize,
        plan,
        predict,
        price,
        report,
        run,
        save_model,
        schedule,
        simulate,
        study,
        substitutes,
        willingness_to_pay,
    )

__all__ = [
    "ChoicekitWarning",
    "InputError",
    "Model",
    "Result",
    "assign",
    "boost",
    "check",
    "compare",
    "count",
    "design",
    "draw_model",
    "elasticities",
    "evaluate",
    "fit",
    "identify_nests",
    "load_model",
    "optimize",
    "plan",
    "predict",
    "price",
    "report",
    "run",
    "save_model",
    "schedule",
    "simulate",
    "study",
    "substitutes",
    "willingness_to_pay",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'choicekit' has no attribute {name!r}")
        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
