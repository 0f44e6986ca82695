"""`choicekit design`"""

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from choicekit import limits
from choicekit.cli.console import Console
from choicekit.cli.flags import Seed
from choicekit.cli.workspace import LogFlags, Workspace
from choicekit.errors import InputError, warn
from choicekit.names import DEFAULT_SEED, numbered

if TYPE_CHECKING:
    from choicekit.designs.shop_rules import ShopRules


def _rule(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel="What the shop allows")


@dataclass(frozen=True)
class ShopFlags:
    keep: Annotated[list[str] | None, _rule("--keep", "A,B", "Items that every arm must offer.")] = None
    max_hidden: Annotated[int | None, _rule("--max-hidden", "N", "The most items that an arm may hide.")] = (
        None
    )
    max_arms: Annotated[int | None, _rule("--max-arms", "N", "The most arms, the control included.")] = None
    control_share: Annotated[
        float | None, _rule("--control-share", "SHARE", "The control's part of the traffic, such as 0.5.")
    ] = None

    def rules(self) -> "ShopRules":
        from choicekit.designs.shop_rules import ShopRules
        from choicekit.tables.ids import parse_id_list

        keep = [name for text in self.keep or () for name in parse_id_list(text)]
        return ShopRules(keep, self.max_hidden, self.max_arms, self.control_share)


def design(
    workspace: Workspace,
    shop: ShopFlags,
    log: LogFlags,
    console: Console,
    items: Annotated[str | None, typer.Option(metavar="FILE", help="A table with an item column.")] = None,
    n_items: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Or this many numbered items.")
    ] = None,
    method: Annotated[
        Literal["code", "predictive", "random", "leave-one-out", "incremental", "pairs-triples"],
        typer.Option(
            help="The paper's code design; that and twice as many arms, for prediction; or a baseline."
        ),
    ] = "code",
    base: Annotated[
        int | None,
        typer.Option(min=2, metavar="B", help="code: an arm hides 1/B of the items; 2 by default."),
    ] = None,
    encoding: Annotated[
        Literal["balanced", "simple"] | None,
        typer.Option(help="code: random codes that give equal arms (the default), or counting order."),
    ] = None,
    arms: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="random: arms besides the control.")
    ] = None,
    size: Annotated[
        str | None, typer.Option(metavar="K|LOW-HIGH", help="random: items in an arm; half by default.")
    ] = None,
    no_control: Annotated[bool, typer.Option("--no-control", help="Leave out the full assortment.")] = False,
    check: Annotated[
        str | None, typer.Option(metavar="FILE", help="Score this design instead, as metric,value.")
    ] = None,
    follow_up: Annotated[
        list[str] | None,
        typer.Option(metavar="LOG", help="Propose a few extra arms for what this log leaves in doubt."),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="With --follow-up: aim at this model's doubts about diversions."),
    ] = None,
    seed: Seed = DEFAULT_SEED,
) -> None:
    """Choose the assortments to show: about 2 log2(n) arms and a control.

    Example: choicekit design --items items.csv --seed 1 -o design.csv
    """
    from choicekit.cli.summaries.design import summarise_design
    from choicekit.designs.methods import DesignSettings, make_design
    from choicekit.tables.features import categories_of, sales_of
    from choicekit.tables.inputs import design_frame

    rules = shop.rules()
    if not follow_up and log != LogFlags():
        raise InputError("--design and the other flags for reading a log go with --follow-up LOG.")
    if model is not None and not follow_up:
        raise InputError("--model goes with --follow-up LOG, the log that it was fitted to.")
    if (check is not None or follow_up) and (
        method != "code" or base or encoding or arms or size or no_control
    ):
        raise InputError(
            "--method and its flags make a new design; they do not go with --check or --follow-up."
        )
    if items is not None and n_items is not None:
        raise InputError("give either --items FILE or --n-items N.")
    table = None if items is None else workspace.items(items)
    limits.ITEMS.check(n_items or 0, "--n-items")
    names = table.names if table else numbered("item", n_items) if n_items else None
    if follow_up:
        if check is not None or names is not None:
            raise InputError("--follow-up takes its items from the log. Drop --items, --n-items and --check.")
        _follow_up(follow_up, log, model, rules, seed, workspace, console)
    elif check is not None:
        _check(check, names, rules, workspace, console)
    elif names is None:
        raise InputError("give either --items FILE or --n-items N.")
    else:
        sizes = None if size is None else _sizes(size)
        settings = DesignSettings(seed, base, encoding, arms, sizes, not no_control, rules)
        if table is not None and method == "predictive":
            settings = replace(settings, sales=sales_of(table, str(items)), categories=categories_of(table))
        result = make_design(names, method, settings)
        workspace.write_table(design_frame(result))
        summarise_design(result, console)


def _check(
    path: str, names: tuple[str, ...] | None, rules: "ShopRules", workspace: Workspace, console: Console
) -> None:
    """Exits with 1 if the design breaks a rule of the shop."""
    from choicekit.cli.summaries.design import summarise_design, summarise_scores
    from choicekit.designs.quality import design_scores, over_items
    from choicekit.tables.results.decisions import scores_frame

    if rules.control_share is not None:
        raise InputError("--control-share does not go with --check, which reads the design's traffic column.")
    given = workspace.design(path)
    given = over_items(given, names or given.items, path)
    scores, breaches = design_scores(given), rules.breaches(given)
    workspace.write_table(scores_frame(scores))
    summarise_design(given, console)
    summarise_scores(scores, console)
    if breaches:
        warn(f"{path} {' and '.join(breaches)}.")
        raise typer.Exit(1)


def _follow_up(
    logs: list[str],
    flags: LogFlags,
    model: str | None,
    rules: "ShopRules",
    seed: int,
    workspace: Workspace,
    console: Console,
) -> None:
    from choicekit import cautions
    from choicekit.auto import fit_auto
    from choicekit.cli.summaries.design import summarise_follow_up
    from choicekit.decisions.follow_up import propose_arms, propose_for_diversions
    from choicekit.models.base import require_matching
    from choicekit.nests.likelihood import search_nests
    from choicekit.tables.inputs import design_frame

    given = None if model is None else workspace.model(model)
    counts = workspace.counts(logs, flags)
    console.describe(counts)
    cautions.about_log(counts)
    rules.hideable(counts.items)  # a slip in --keep should not wait for the search
    if given is not None:
        require_matching(given, counts, str(model))
        proposal = propose_for_diversions(counts, given, rules, seed)
    else:
        with console.progress("Finding what is in doubt") as progress:
            found = search_nests(counts, seed=seed, progress=progress)
            if found.approximate:
                proposal = propose_for_diversions(
                    counts, fit_auto(counts, found, seed, progress=progress), rules, seed
                )
            else:
                proposal = propose_arms(counts, found, rules, seed)
    workspace.write_table(design_frame(proposal.design))
    summarise_follow_up(proposal, console)


def _sizes(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"\s*([0-9]{1,9})\s*(?:(?:-|:|\.\.)\s*([0-9]{1,9})\s*)?", text)):
        raise InputError(f"--size takes a number or a range, such as 8 or 3-6, not {text!r}.")
    return int(match[1]), int(match[2] or match[1])
