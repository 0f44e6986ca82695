"""Starting Spark, and putting its errors into words."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from choicekit.errors import InputError, argument
from choicekit.files.spark.master import default_master

_SETTINGS = {
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.caseSensitive": "true",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "100000",
}


@contextmanager
def spark_session(master: str | None) -> Iterator[Any]:
    """The running session, or a new one that ends with the block. Spark's errors become an `InputError`."""
    try:
        from py4j.protocol import Py4JError  # type: ignore[import-untyped, import-not-found, unused-ignore]
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError(
            f"{argument('engine', 'spark')} needs PySpark. Run: pip install 'choicekit[spark]'"
        ) from None
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")  # none of it is used
    session, running = None, SparkSession.getActiveSession()
    try:
        session = running or SparkSession.builder.config(map=prepare_start(master)).getOrCreate()
        with _configured(session):
            yield session
    except (Py4JError, PySparkException) as error:
        cure = (
            "Check that the executors can read the files, and that they have choicekit."
            if session
            else f"Check {argument('master')}, and that Java 17 or later is installed."
        )
        raise InputError(f"Spark failed: {cause_of(error)}. {cure}") from None
    finally:
        if session and not running:
            session.stop()


def prepare_start(master: str | None) -> dict[str, Any]:
    """The settings of a new session. One that stays on this machine is kept off the network."""
    settings = {"spark.master": master} if master else {}
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # spark-submit sets it, and brings its own settings
        return settings
    if (master or default_master()).startswith("local"):
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        settings["spark.ui.enabled"] = "false"
    quiet = {"spark.log.level": "OFF", "spark.ui.showConsoleProgress": "false"}
    return {"spark.app.name": "choicekit count", **quiet, **settings}


def cause_of(error: Exception) -> str:
    """The last cause in a Java or Python trace."""
    causes = re.findall(r"^(?:Caused by: |: )?[\w.]*(?:Exception|Error): (.+)", str(error), re.MULTILINE)
    return str(causes[-1] if causes else str(error).strip().partition("\n")[0])[:300].rstrip(".")


@contextmanager
def _configured(session: Any) -> Iterator[None]:
    """The session may be the caller's, who goes on using it."""
    before = {name: session.conf.get(name) for name in _SETTINGS}
    try:
        for name, value in _SETTINGS.items():
            session.conf.set(name, value)
        yield
    finally:
        for name, value in before.items():
            session.conf.set(name, value)
