"""Assortment experiments: find close substitutes, fit choice models, predict any assortment.

The names in `__all__` are the public API; every module is private. They load on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from choicekit.errors import ChoicekitWarning, InputError

if TYPE_CHECKING:
    from choicekit.api import boost, design, draw_model, evaluate, fit, identify_nests, predict, simulate
    from choicekit.files.model_file import load_model, save_model
    from choicekit.models.base import Model

__all__ = [
    "ChoicekitWarning",
    "InputError",
    "Model",
    "boost",
    "design",
    "draw_model",
    "evaluate",
    "fit",
    "identify_nests",
    "load_model",
    "predict",
    "save_model",
    "simulate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'choicekit' has no attribute {name!r}")
        home = "files.model_file" if name in ("load_model", "save_model") else "api"
        return getattr(importlib.import_module(f"choicekit.{home}"), name)

    def __dir__() -> list[str]:
        return __all__
