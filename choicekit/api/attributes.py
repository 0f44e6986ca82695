"""The arguments that name attributes, and the logs that they are read from."""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from choicekit.api.arguments import LogArguments, Logs, id_list
from choicekit.api.frames import Data, source_name
from choicekit.api.workspace import Workspace
from choicekit.errors import InputError, argument, name_some, warn
from choicekit.estimation.from_cases import CASE_FITTERS, CaseTraining
from choicekit.models.attributes.logit import AttributeModel
from choicekit.models.attributes.specify import Specification
from choicekit.names import positions
from choicekit.tables.ids import tidy_id
from choicekit.tables.inputs import read_memberships

Names = str | Sequence[str] | None


def name_list(names: Names) -> list[str]:
    """One text may list several, as in the shell."""
    return id_list(next(csv.reader([names], skipinitialspace=True)) if isinstance(names, str) else names)


@dataclass(frozen=True)
class AttributeArguments:
    attribute: Names = None
    by_item: Names = None
    no_constants: bool = False
    base_item: str | None = None
    cluster: str | None = None

    @classmethod
    def of(cls, model: AttributeModel, cluster: str | None) -> Self:
        own = Specification.of(model.utility)
        return cls(own.attribute, own.by_item, not own.constants, cluster=cluster)

    @property
    def given(self) -> bool:
        return bool(name_list(self.attribute) or name_list(self.by_item))

    def refuse_unused(self, **others: object) -> None:
        """For a log that is read without attributes. `others` are further arguments that need them."""
        own = {"no_constants": self.no_constants, "base_item": self.base_item, "cluster": self.cluster}
        for name, value in (own | others).items():
            if value:
                raise InputError(
                    f"{argument(name)} is for a model with attributes. Add {argument('attribute', metavar='COLUMN')}."
                )

    def training(
        self,
        workspace: Workspace,
        log: Logs,
        options: LogArguments,
        nests: Data | None = None,
        by_day: bool = False,
        **settings: Any,
    ) -> CaseTraining:
        """Read the log. `settings` are the fields of the result that need no reading."""
        from choicekit.api.cases import read_cases  # which a log without attributes can spare

        base = None if self.base_item is None else tidy_id(str(self.base_item))
        specification = Specification(
            name_list(self.attribute), name_list(self.by_item), not self.no_constants, base
        )
        members = (
            None
            if nests is None
            else read_memberships(workspace.table(nests, "the nests table", ["item", "nest"]))
        )
        cases = read_cases(
            workspace, log, options, specification.columns, cluster=self.cluster, by_day=by_day
        )
        if members is None:
            return CaseTraining(cases, specification, **settings)
        source = source_name(nests, "the nests table")
        numbers = {
            name: positions(own, cases.items, source=source, owner="the log") for name, own in members.items()
        }
        if missing := [item for item in cases.items if not any(item in own for own in members.values())]:
            warn(f"{source} does not list {name_some(missing)}; each is taken as a nest of its own.")
        return CaseTraining(cases, specification, nests=numbers, **settings)


def refuse_for_families(models: Sequence[str], **arguments: object) -> None:
    """Refuse a family that has no attributes, and an argument that none of these families takes."""
    if unfit := [model for model in models if model not in CASE_FITTERS]:
        raise InputError(
            f"the {unfit[0]} model has no attributes. Those that do are {', '.join(CASE_FITTERS)}."
        )
    for name, value in arguments.items():
        if value is not None and value is not False and not (isinstance(value, list) and not value):
            owners = [own for own, fitter in CASE_FITTERS.items() if name in fitter.takes]
            if not owners:
                raise InputError(f"{argument(name)} does not go with attributes. Leave it out.")
            if not {*owners} & {*models}:
                raise InputError(
                    f"{argument(name)} is for {argument('model', owners[0])}, not {name_some(models)}."
                )


def overlapping(training: CaseTraining) -> list[str]:
    """The items that are in several of the given nests."""
    times = Counter(item for members in (training.nests or {}).values() for item in members)
    return [training.cases.items[item] for item in sorted(times) if times[item] > 1]


def refuse_overlap(training: CaseTraining) -> None:
    if twice := overlapping(training):
        raise InputError(
            f"the nests table lists {name_some(twice)} in several nests. Keep one, or use "
            f"{argument('model', 'cross-nested')}."
        )
