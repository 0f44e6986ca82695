"""Prints `docs/commands.md` from the commands' own help."""

import inspect
import sys

import typer.main

from choicekit.api import STAGES
from choicekit.cli.main import build_app

INTRODUCTION = """# Commands

Generated from the help by `make docs`. Data goes to `-o FILE` or stdout, and `-` is stdin. Summaries and warnings go
to stderr; `--quiet` leaves only the warnings. The exit code is 0 for success, 2 for bad input or usage, and 1 for a
finding of `check`. `choicekit --install-completion` sets up shell completion.
"""
# Panels of flags that are declared once in the code, and so listed once here.
SHARED = ["Files", "Reading the log", "The likelihood search"]


def row(parameter):
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name.upper()) + "..." * (parameter.nargs != 1)
    else:
        value = "" if parameter.is_flag else parameter.metavar
        name = f"{', '.join(sorted(parameter.opts, key=len))} {value}".strip()
    text = parameter.help or ""
    if parameter.required and parameter.param_type_name == "option":
        text += " Required."
    elif parameter.default is not None and parameter.default is not False and not parameter.required:
        text += f" Default: {parameter.default}."
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{name}`", text)) + " |"


def table(parameters):
    return "\n".join(["| | |", "| --- | --- |", *map(row, parameters)]) + "\n"


def reference():
    commands = typer.main.get_command(build_app()).commands
    parts, shared = [INTRODUCTION], {title: {} for title in SHARED}
    for stage, names in STAGES.items():
        parts.append(f"## {stage}\n")
        for name in (name.replace("_", "-") for name in names):
            text, _, example = inspect.cleandoc(commands[name].help).partition("Example:")
            own, groups = [], {}
            for parameter in commands[name].params:
                if (title := parameter.rich_help_panel) in SHARED:
                    shared[title][parameter.opts[0]] = parameter
                    groups[f"[{title.lower()}](#{title.lower().replace(' ', '-')})"] = True
                elif "--quiet" not in parameter.opts:
                    own.append(parameter)
            parts += [f"### {name}\n", text.strip() + "\n", f"```sh\n{example.strip()}\n```\n"]
            parts += [table(own), f"Shared flags: {', '.join(groups)}.\n"]
    parts.append("## Shared flags\n")
    for title, parameters in shared.items():
        parts += [f"### {title}\n", table(parameters.values())]
    return "\n".join(parts)


if __name__ == "__main__":
    sys.stdout.write(reference())
