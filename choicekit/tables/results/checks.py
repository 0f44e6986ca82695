"""The results of `check` as a table."""

from collections.abc import Sequence

import polars as pl

from choicekit.evaluation.checks import CheckResult


def checks_frame(results: Sequence[CheckResult]) -> pl.DataFrame:
    texts = dict.fromkeys(["check", "status", "subject"], pl.String)
    numbers = dict.fromkeys(["observed", "expected", "p_value"], pl.Float64)
    return pl.DataFrame(
        [vars(result) for result in results], schema={**texts, **numbers, "detail": pl.String}
    )
