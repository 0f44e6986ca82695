"""Turns the body of a command into a public function, and runs it for Python or for the shell."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_args

from choicekit.api.arguments import DEFAULTS, FileArguments, check_value
from choicekit.api.summary import Details, Listener, Summary
from choicekit.api.workspace import Workspace
from choicekit.errors import did_you_mean, for_python

P = ParamSpec("P")
Value = TypeVar("Value")

_ERRORS = """Raises
------
InputError
    If an input or an argument is unusable. The message names the cause and the cure.

Warns
-----
ChoicekitWarning
    Wherever the shell would print a warning."""


@dataclass(frozen=True, repr=False)
class Result(Generic[Value]):
    """All that a command has to tell, as `run` returns it.

    Attributes
    ----------
    value : polars.DataFrame, Model or str
        What the function itself returns.
    summary : str
        The text that the shell prints beside the result, without the warnings.
    details : mapping
        The tables and figures behind the summary, by name. Each function's docstring lists its own. A function that
        reads a log also gives `choices`, `items`, `arms` and `outside_share`.
    finding : bool
        Whether the shell would exit with 1, because `check` or ``design(check=...)`` found a fault.
    """

    value: Value
    summary: str
    details: Mapping[str, Any]
    finding: bool

    def __repr__(self) -> str:
        return f"{self.summary}\n{self.details!r}"


def run(function: Callable[P, Value], /, *args: P.args, **kwargs: P.kwargs) -> Result[Value]:
    """Call a command's function, and get its summary and the figures behind that too.

    Parameters
    ----------
    function : callable
        One of the commands, such as `choicekit.identify_nests`.
    *args, **kwargs
        Its arguments.

    Returns
    -------
    Result
        Its `value` is what the function returns.

    Examples
    --------
    >>> found = choicekit.run(choicekit.identify_nests, "log.csv", design="design.csv")
    >>> lambdas, pairs = found.details["nests"], found.details["evidence"]
    """
    return execute(function, Listener(), args, kwargs)


def execute(
    function: Callable[..., Value], listener: Listener, args: tuple[Any, ...], kwargs: Mapping[str, Any]
) -> Result[Value]:
    """Check the arguments, and run the body in a workspace. Its files appear only if it ends well."""
    if (types := getattr(function, "argument_types", None)) is None:
        raise TypeError(f"{function!r} is not one of choicekit's commands")
    if unknown := [name for name in kwargs if name not in types]:
        raise TypeError(
            f"{function.__name__}() has no argument {unknown[0]!r}{did_you_mean(unknown[0], types)}"
        )
    for name, value in inspect.signature(function).bind(*args, **kwargs).arguments.items():
        check_value(name, value, types[name])
    files = {name: kwargs[name] for name in FileArguments.__annotations__ if name in kwargs}
    summary = Summary(listener)
    with Workspace(**files, summary=summary, takes_stdout=listener.takes_stdout) as workspace:
        value = inspect.unwrap(function)(workspace, *args, **kwargs)
    return Result(value, for_python("\n".join(summary.lines)), Details(summary.details), summary.finding)


def command(body: Callable[Concatenate[Workspace, P], Value]) -> Callable[P, Value]:
    """The body takes a workspace, then its own arguments, then `**options` of `FileArguments` or `LogArguments`.

    The public function has no workspace, and its signature and docstring spell out the shared arguments.
    """

    @functools.wraps(body)
    def function(*args: P.args, **kwargs: P.kwargs) -> Value:
        return execute(function, Listener(), args, kwargs).value

    _, *own, options = inspect.signature(body).parameters.values()
    (group,) = get_args(options.annotation)
    shared = dict(
        sorted(group.__annotations__.items(), key=lambda item: item[0] in FileArguments.__annotations__)
    )
    parameters = [
        *(parameter.replace(annotation=parameter.empty) for parameter in own),
        *(inspect.Parameter(name, options.KEYWORD_ONLY, default=DEFAULTS.get(name)) for name in shared),
    ]
    vars(function).update(
        __signature__=inspect.Signature(parameters),
        argument_types={parameter.name: parameter.annotation for parameter in own} | shared,
    )
    described = "\n".join(inspect.getdoc(kind) or "" for kind in dict.fromkeys([group, FileArguments]))
    text, heading, examples = (inspect.getdoc(body) or "").partition("Examples\n")
    function.__doc__ = (
        f"{text}Other Parameters\n----------------\n{described}\n\n{_ERRORS}\n\n{heading}{examples}"
    )
    return function
