"""An .xlsx workbook, as the CSV that its sheet would be saved as."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field

from choicekit import limits
from choicekit.errors import InputError, argument, did_you_mean, name_some, spelled, warn
from choicekit.files.dialect import find_dialect
from choicekit.tables.table import fold


@dataclass
class Sheets:
    """Picks a sheet in each workbook of a command. `named` is the user's choice, for those that have it."""

    named: str | None = None
    seen: set[str] = field(default_factory=set)
    used: bool = False

    def as_csv(
        self, data: bytes, name: str, titles: frozenset[str], needs: Sequence[frozenset[str]]
    ) -> bytes:
        """The named sheet, if it has a title for each of the `needs`; else the visible one with the most `titles`."""
        _check_archive(data, name)
        sheets, hidden = _sheets(data, name)
        self.seen |= {*sheets}
        known = {
            sheet: dialect.known for sheet, text in sheets.items() if (dialect := find_dialect(text, titles))
        }
        for sheet in (sheet for sheet in sheets if self.named and fold(sheet) == fold(self.named)):
            if all(need.intersection(known.get(sheet, ())) for need in needs):
                self.used = True
                return sheets[sheet]
        visible = {sheet: len(own) for sheet, own in known.items() if sheet not in hidden}
        best = [sheet for sheet, count in visible.items() if count == max(visible.values())]
        if not any(visible.values()) and (table := next((sheet for sheet in known if known[sheet]), None)):
            raise InputError(
                f"{name} has its table only in the hidden sheet {table!r}. To read it, add {argument('sheet', table)}."
            )
        if len(best) > 1 and visible[best[0]]:
            warn(
                f"{name}: read the sheet {best[0]!r}, and not {name_some(map(repr, best[1:]))}. "
                f"To read another, add {argument('sheet', best[1])}."
            )
        return sheets[best[0]] if best else b""

    def refuse_unused(self) -> None:
        if self.named and not self.used:
            hint = "" if self.named in self.seen else did_you_mean(self.named, self.seen)
            raise InputError(
                f"{argument('sheet', self.named)}: no input is a workbook with its table in that sheet{hint}."
            )


def _check_archive(data: bytes, name: str) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(
            f"{name} is a truncated or damaged .xlsx or zip file. Copy or export it again."
        ) from None
    if not any(member.filename.startswith("xl/") for member in members):
        pipe = spelled(python=".", shell=", or pipe it: unzip -p FILE | choicekit ...")
        raise InputError(f"{name} is a zip archive, not a table. Unpack it{pipe}")
    limits.DOCUMENT_BYTES.check(sum(member.file_size for member in members), name)


def _sheets(data: bytes, name: str) -> tuple[dict[str, bytes], set[str]]:
    """Each sheet as CSV, and the names of the hidden ones."""
    try:
        import fastexcel
    except ImportError:
        raise InputError(
            f"{name} is an .xlsx workbook. Save it as CSV, or run: pip install 'choicekit[excel]'"
        ) from None
    try:
        book = fastexcel.read_excel(data)
        sheets = [
            book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
            for sheet in book.sheet_names
        ]
    except fastexcel.FastExcelError:
        raise InputError(f"{name} is a damaged .xlsx file. Save it again.") from None
    texts = {
        sheet.name: sheet.to_polars().write_csv(include_header=False).encode()
        for sheet in sheets
        if sheet.width
    }
    return texts, {sheet.name for sheet in sheets if sheet.visible != "visible"}
