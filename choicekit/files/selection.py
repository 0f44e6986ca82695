"""Which of the files that a folder or a pattern reaches hold its table. The rules are the same on every file system."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from choicekit.errors import InputError, name_some, warn

Matches = Callable[[str], Iterable[str]]  # the files and folders that a pattern matches
FilesUnder = Callable[[str], Iterable[str] | None]  # a folder's files at any depth; None for a file

_DATA_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".parquet", ".pq", ".jsonl", ".ndjson", ".json"}
_DATA_SUFFIXES |= {".xlsx", ".gz", ".zst", ".zstd", ".bz2", ".xz", ".zip"}
_TABLE_FORMAT_FOLDERS = {"_delta_log", ".hoodie"}
_TABLE_FORMAT_MARKS = [*sorted(_TABLE_FORMAT_FOLDERS), "metadata/*.metadata.json*"]
_MARKER = r"\.(_copying_|tmp|temp|part|partial|filepart|crdownload|download)"
_UNFINISHED = re.compile(
    rf"{_MARKER}$|\.(csv|tsv|jsonl?|parquet|gz|zst){_MARKER}[._-]|\.in-?progress\b", re.IGNORECASE
)
_SCHEME_AND_HOST = re.compile(r"[a-z][a-z0-9]+:(//[^/]*|(?=/))")


def table_files(address: str, matches: Matches, files_under: FilesUnder) -> list[str]:
    """The files to read for a folder or a pattern. A wildcard stands for no bookkeeping and nothing unfinished."""
    found = sorted(matches(address))
    if not found:
        unsigned = re.sub(r"\?[\w-]+=.*", "", address)
        raise InputError(f"no file matches {unsigned}. Check the pattern or the address.")
    files: list[str] = []
    unfinished: list[str] = []
    folders: list[str] = []
    for match in found:
        if is_hidden_from(address, match):
            continue
        if any(map(is_unfinished, _guessed(address, match, is_unfinished))):
            unfinished.append(match)
        elif (inside := files_under(match)) is None:
            files.append(match)
            if match != address:
                folders.append(os.path.dirname(match))
        else:
            files += data_files(match, inside)
            folders.append(match)
    if table := versioned_table(folders, matches):
        raise _versioned(table)
    _warn_of_unfinished(unfinished)
    if not files:
        raise InputError(
            f"{address} matches only hidden or unfinished files, such as {found[0]}. To read one, give its name."
        )
    return files


def data_files(folder: str, paths: Iterable[str]) -> list[str]:
    """Those of the files under a folder that hold its table."""
    files: list[str] = []
    unfinished: list[str] = []
    others: list[str] = []
    for path in sorted(paths):
        *folders, name = names = _names(path.removeprefix(folder)) or [""]
        if _TABLE_FORMAT_FOLDERS & set(folders) or name.endswith((".metadata.json", ".metadata.json.gz")):
            raise _versioned(folder)
        if any(map(_is_bookkeeping, names)):
            continue
        if any(map(is_unfinished, names)):
            unfinished.append(path)
        else:
            (files if Path(name).suffix.lower() in _DATA_SUFFIXES else others).append(path)
    _warn_of_unfinished(unfinished)
    if not files:
        raise InputError(f"the folder {folder} holds no CSV, Parquet or JSON Lines file. Check the path.")
    if others:
        warn(f"skipped {name_some(others, 3)}: not named like a table.")
    return files


def versioned_table(folders: Iterable[str], matches: Matches) -> str | None:
    """The Delta, Hudi or Iceberg table that one of the folders is, or lies in."""
    for folder in dict.fromkeys(above for start in dict.fromkeys(folders) for above in _upwards(start)):
        if any(any(matches(f"{glob.escape(folder)}/{mark}")) for mark in _TABLE_FORMAT_MARKS):
            return folder
    return None


def is_unfinished(name: str) -> bool:
    """Named as programs name what they are still writing."""
    return bool(_UNFINISHED.search(name))


def is_hidden_from(pattern: str, path: str) -> bool:
    """Whether a wildcard had to stand for bookkeeping to match this path."""
    return any(map(_is_bookkeeping, _guessed(pattern, path, _is_bookkeeping)))


def _guessed(pattern: str, path: str, is_special: Callable[[str], bool]) -> Sequence[str]:
    """The names in a match but those that the pattern spells out, as `_staging` or `*.tmp` does."""
    parts = _names(pattern)
    fixed = next((place for place, part in enumerate(parts) if re.search(r"[*?[{]", part)), len(parts))
    spelled = [choice for part in parts[fixed:] for choice in re.split("[{,}]", part) if is_special(choice)]
    names = [name for name in _names(path)[fixed:] if fixed < len(parts) and name not in parts[fixed:]]
    return [name for name in names if not any(fnmatchcase(name, choice) for choice in spelled)]


def _names(path: str) -> list[str]:
    """Without the scheme and host, which Hadoop adds to a match."""
    start = _SCHEME_AND_HOST.match(path)
    return [name for name in re.split(r"[/\\]", path[start.end() if start else 0 :]) if name]


def _upwards(folder: str) -> Iterator[str]:
    if start := _SCHEME_AND_HOST.match(folder):
        names = _names(folder)
        yield from ("/".join([start.group(), *names[:end]]) for end in range(len(names), -1, -1))
    else:
        real = Path(os.path.realpath(folder))
        yield from map(str, [real, *real.parents])


def _is_bookkeeping(name: str) -> bool:
    """`_SUCCESS`, `_temporary`, `.part-0.crc` and the like, but not the partition `_day=1`."""
    is_partition = re.fullmatch(r"_[^=]*=.*", name) and not re.search(r"\.[a-z]+$", name)
    return name.startswith(("_", ".", "~$")) and not is_partition


def _versioned(folder: str) -> InputError:
    return InputError(f"{folder} is a versioned table, whose files may hold deleted rows. Export it first.")


def _warn_of_unfinished(paths: Sequence[str]) -> None:
    if paths:
        warn(f"skipped {name_some(paths, 3)}: named like an unfinished file. To read one, give its name.")
