"""Counting on Apache Spark.

Spark reads the files and spreads the work. Its executors run the local engine's own parsing and grouping on
each split. A file that cannot be split, that Spark does not give back whole, or in which an executor meets
more than invalid rows, is read on the driver, with the local engine's result or message.
"""

from choicekit.files.spark.driver import count_on_spark
from choicekit.files.spark.hadoop import spark_sources
from choicekit.files.spark.session import spark_session

__all__ = ["count_on_spark", "spark_session", "spark_sources"]
