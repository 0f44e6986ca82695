"""Model files: readable JSON."""

import json
import os
import re
from typing import Any

from choicekit import limits
from choicekit.errors import InputError, command
from choicekit.files.encoding import compressed
from choicekit.files.output import Outputs
from choicekit.files.reader import EmptyInputError, read_document, read_head
from choicekit.files.sources import Source
from choicekit.models.base import Model
from choicekit.models.document import from_document, to_document
from choicekit.tables.ids import tidy_id


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. One that is damaged, or from a newer version, raises `InputError`."""
    return read_model(Source.at(os.fspath(path)))


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model file, whole or not at all."""
    with Outputs() as outputs:
        outputs.write(os.fspath(path), compressed([model_bytes(model)], os.fspath(path)))


def model_bytes(model: Model) -> bytes:
    return (json.dumps(to_document(model), indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()


def read_model(source: Source) -> Model:
    data = read_document(source)
    if not data.strip():
        raise EmptyInputError(source.name)
    try:
        document = json.loads(data, object_pairs_hook=_tidy_object)
        if isinstance(document, dict) and isinstance(items := document.get("items"), list):
            limits.ITEMS.check(len(items), "it")
        return from_document(document)
    except InputError as error:
        cause = error.message.rstrip(".")
    except json.JSONDecodeError as error:
        cause = f"it is truncated, damaged or not JSON (line {error.lineno}: {error.msg.lower()})"
    except (ValueError, RecursionError):
        cause = "it is damaged or not JSON"
    raise InputError(f"{source.name} is not a usable model file: {cause}. {command('fit')} writes one.")


def is_model(source: Source) -> bool:
    """Whether a file is a JSON document and not a table of rankings, which may be JSON Lines."""
    head = read_head(source).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_table = re.match(rb'\{[^\n]*"ranking"', head, re.IGNORECASE) and b'"format_version"' not in head
    return head.startswith(b"{") and not is_table


def _tidy_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Names are tidied as they are in tables, so that the two match."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if (key := tidy_id(key)) in fields:
            raise InputError(f"it gives {key!r} twice")
        fields[key] = (
            [tidy_id(v) if isinstance(v, str) else v for v in value] if isinstance(value, list) else value
        )
    return fields
