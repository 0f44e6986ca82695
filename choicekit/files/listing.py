"""An object store seen as folders and files, so that an address means what the same local path would."""

import glob
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import PurePosixPath

from choicekit.errors import InputError
from choicekit.files.remote import is_object, list_objects
from choicekit.files.selection import data_files, table_files


def object_files(url: str) -> list[str]:
    """The objects that an address, a prefix or a pattern stands for."""
    store, root = _Store(), _fixed_start(url).rstrip("/")
    may_be_object = root == url
    try:
        found = store.load(root)
    except InputError:
        if may_be_object and PurePosixPath(url).suffix:  # one may be allowed to read it, but not to list
            return [url]
        raise
    if found and not store.has(root):  # listed under other addresses, so the matching is left to polars
        above = found[0].rpartition("/")[0]
        while above and not all(path.startswith(f"{above}/") for path in found):
            above = above.rpartition("/")[0]
        return data_files(above, found if root == url.rstrip("/") else list_objects(url))
    if may_be_object and not found:
        return [url]
    if may_be_object and "/" in url.partition("://")[2] and is_object(url):
        raise _ambiguous(url)
    return table_files(url, store.matches, store.files_under)


def _ambiguous(url: str) -> InputError:
    return InputError(f"{url} is both an object and a folder. Rename one, or give the folder as {url}/.")


def _fixed_start(pattern: str) -> str:
    """The folders before the first wildcard."""
    parts = pattern.split("/")
    return "/".join(parts[: next((end for end, part in enumerate(parts) if glob.has_magic(part)), None)])


class _Store:
    """Each listing takes in all that is under a prefix, and is made once."""

    def __init__(self) -> None:
        self._listed: set[str] = set()
        self._objects: set[str] = set()
        self._names: dict[str, set[str]] = defaultdict(set)  # what each folder holds

    def load(self, folder: str) -> list[str]:
        """The objects that were not known before."""
        parts = folder.split("/")
        if any("/".join(parts[: end + 1]) in self._listed for end in range(len(parts))):
            return []
        found = list_objects(f"{folder}/**/*")
        self._listed.add(folder)
        self._objects.update(found)
        for path in found:
            while "/" in path:
                path, _, name = path.rpartition("/")
                self._names[path].add(name)
        return found

    def has(self, folder: str) -> bool:
        return folder in self._names

    def matches(self, pattern: str) -> list[str]:
        root = _fixed_start(pattern).rstrip("/")
        with suppress(InputError):  # the folders above the address may be closed to this user
            self.load(root)
        found = set(self._walk(root, pattern.rstrip("/").split("/")[root.count("/") + 1 :]))
        folders = set() if "**" in pattern else set(filter(self.has, found))
        return list(folders if pattern.endswith("/") else folders | (found & self._objects))

    def files_under(self, folder: str) -> list[str] | None:
        if not self.has(folder):
            return None
        if folder in self._objects:
            raise _ambiguous(folder)
        return list(self._objects.intersection(self._walk(folder, ["**"])))

    def _walk(self, path: str, parts: Sequence[str]) -> Iterator[str]:
        if not parts:
            yield path
            return
        if deep := parts[0] == "**":
            yield from self._walk(path, parts[1:])
        for name in self._names.get(path, ()):
            if fnmatchcase(name, parts[0]):
                yield from self._walk(f"{path}/{name}", parts if deep else parts[1:])
