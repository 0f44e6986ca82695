"""Each command as a function. This is the only way down, for the shell and for Python.

Importing this package loads no numerical library, so that the help is quick. A function loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from choicekit.errors import ChoicekitWarning as ChoicekitWarning
from choicekit.errors import InputError as InputError
from choicekit.errors import for_shell as for_shell
from choicekit.names import DEFAULT_SEED as DEFAULT_SEED

if TYPE_CHECKING:
    from choicekit.api.command import Result as Result
    from choicekit.api.command import execute as execute
    from choicekit.api.command import run as run
    from choicekit.api.commands.assign import assign as assign
    from choicekit.api.commands.boost import boost as boost
    from choicekit.api.commands.check import check as check
    from choicekit.api.commands.compare import compare as compare
    from choicekit.api.commands.count import count as count
    from choicekit.api.commands.design import design as design
    from choicekit.api.commands.elasticities import elasticities as elasticities
    from choicekit.api.commands.evaluate import evaluate as evaluate
    from choicekit.api.commands.fit import fit as fit
    from choicekit.api.commands.identify_nests import identify_nests as identify_nests
    from choicekit.api.commands.optimize import optimize as optimize
    from choicekit.api.commands.plan import plan as plan
    from choicekit.api.commands.predict import predict as predict
    from choicekit.api.commands.price import price as price
    from choicekit.api.commands.report import report as report
    from choicekit.api.commands.schedule import schedule as schedule
    from choicekit.api.commands.simulate import simulate as simulate
    from choicekit.api.commands.study import study as study
    from choicekit.api.commands.substitutes import substitutes as substitutes
    from choicekit.api.commands.willingness_to_pay import willingness_to_pay as willingness_to_pay
    from choicekit.api.models import Model as Model
    from choicekit.api.models import draw_model as draw_model
    from choicekit.api.models import load_model as load_model
    from choicekit.api.models import save_model as save_model

STAGES = {
    "From items to a model": ["design", "simulate", "boost", "identify_nests", "fit", "evaluate", "predict"],
    "Before the experiment": ["plan", "assign", "schedule"],
    "While it runs": ["count", "check"],
    "After it": ["report", "substitutes", "optimize", "compare"],
    "With prices": ["elasticities", "willingness_to_pay", "price"],
    "Research": ["study"],
}
_MODULES = {
    **{name: f"commands.{name}" for names in STAGES.values() for name in names},
    **dict.fromkeys(["Result", "execute", "run"], "command"),
    **dict.fromkeys(["Model", "draw_model", "load_model", "save_model"], "models"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
