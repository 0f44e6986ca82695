"""An .xlsx workbook, as the CSV that its sheet would be saved as."""

import io
import zipfile

from choicekit import limits
from choicekit.errors import InputError, name_some, spelled, warn
from choicekit.files.delimited import find_dialect
from choicekit.tables.table import fold


def workbook_as_csv(data: bytes, name: str, titles: frozenset[str]) -> bytes:
    """The first sheet that has a known column."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise InputError(
            f"{name} is a truncated or damaged .xlsx or zip file. Copy or export it again."
        ) from None
    if not any(member.filename.startswith("xl/") for member in members):
        pipe = spelled(python=".", shell=", or pipe it: unzip -p FILE | choicekit ...")
        raise InputError(f"{name} is a zip archive, not a table. Unpack it{pipe}")
    limits.DOCUMENT_BYTES.check(sum(member.file_size for member in members), name)
    sheets = _sheets(data, name)
    known = {
        sheet: len(titles.intersection(map(fold, dialect.header)))
        for sheet, text in sheets.items()
        if (dialect := find_dialect(text, titles))
    }
    best = [sheet for sheet, count in known.items() if count == max(known.values())]
    if len(best) > 1 and known[best[0]]:
        warn(f"{name}: read the sheet {best[0]!r}, and not {name_some(map(repr, best[1:]))}.")
    return sheets[best[0]] if best else b""


def _sheets(data: bytes, name: str) -> dict[str, bytes]:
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
    return {
        sheet.name: sheet.to_polars().write_csv(include_header=False).encode()
        for sheet in sheets
        if sheet.width
    }
