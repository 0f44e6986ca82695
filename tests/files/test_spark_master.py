"""Spark is kept to this machine only if nothing names a cluster. No session is started here."""

import os

import pytest

from choicekit.files.spark.session import prepare_start

pytest.importorskip("pyspark", reason="PySpark is not installed: pip install 'choicekit[spark]'")

DEFAULTS = {"conf/spark-defaults.conf": "spark.master   yarn\n"}


@pytest.mark.parametrize(
    ("master", "variables", "files", "is_local"),
    [
        (None, {}, {}, True),
        (None, {}, {"conf/spark-defaults.conf": "# spark.master yarn\nspark.master.rest.enabled no"}, True),
        (None, {}, DEFAULTS, False),
        (None, {"SPARK_CONF_DIR": "site"}, {"site/spark-defaults.conf": "spark.master = yarn"}, False),
        (None, {}, {"conf/spark-env.sh": 'export MASTER="yarn"'}, False),
        (None, {"MASTER": "yarn"}, {}, False),
        (None, {"MASTER": "local[2]"}, DEFAULTS, False),
        (None, {"PYSPARK_SUBMIT_ARGS": "--master yarn pyspark-shell"}, {}, False),
        (None, {"PYSPARK_SUBMIT_ARGS": "--conf 'spark.master=yarn' pyspark-shell"}, {}, False),
        (
            None,
            {"PYSPARK_SUBMIT_ARGS": "--properties-file=p pyspark-shell"},
            {"p": "spark.master:yarn"},
            False,
        ),
        (None, {"PYSPARK_SUBMIT_ARGS": "--master 'local[2]' pyspark-shell"}, DEFAULTS, True),
        ("local[2]", {}, DEFAULTS, True),
        ("yarn", {}, {}, False),
    ],
)
def test_loopback(master, variables, files, is_local, write, monkeypatch):
    monkeypatch.setattr(os, "environ", {"SPARK_HOME": os.getcwd(), **variables})
    for name, text in files.items():
        write(text, name)
    assert prepare_start(master).get("spark.master") == master
    assert ("SPARK_LOCAL_IP" in os.environ, "PYSPARK_PYTHON" in os.environ) == (is_local, is_local)
