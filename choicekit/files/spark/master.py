"""The master that Spark takes when it is given none. Java must be told before it starts whether that is a cluster."""

import os
import re
from contextlib import suppress
from pathlib import Path


def default_master() -> str:
    """From the places where spark-submit looks, in its order."""
    from pyspark.find_spark_home import _find_spark_home

    folder = Path(os.environ.get("SPARK_CONF_DIR") or Path(_find_spark_home(), "conf"))
    arguments = os.environ.get("PYSPARK_SUBMIT_ARGS", "")
    properties = _value(r"--properties-file[= ]", arguments)
    stated = r"^[ \t]*spark\.master[ \t=:]+"
    return (
        _value(r"--master[= ]", arguments)
        or _value(r"\bspark\.master=", arguments)
        or _value(stated, _text(Path(properties)) if properties else "")
        or _value(stated, _text(folder / "spark-defaults.conf"))
        or _value(r"^[^#\n]*\bMASTER=", _text(folder / "spark-env.sh"))
        or os.environ.get("MASTER")
        or "local"
    )


def _value(before: str, text: str) -> str:
    """The last word that follows a pattern, without its quotes."""
    found = re.findall(rf"""{before} *("[^"]*"|'[^']*'|[^\s"']+)""", text, re.MULTILINE)
    return str(found[-1]).strip("\"'") if found else ""


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
