"""Constraints on nests: impossible ones are refused."""

import pytest

from choicekit.errors import InputError
from choicekit.nests.constraints import Constraints


@pytest.mark.parametrize(
    ("together", "apart", "message"),
    [
        ([["a", "b"], ["b", "c"]], [["a", "c"]], "'a' and 'c' are set apart"),
        ([["a"]], [], "two or more"),
        ([], [["a", "bb"]], "did you mean 'b'"),
    ],
)
def test_impossible_constraints_are_refused(together, apart, message):
    with pytest.raises(InputError, match=message):
        Constraints.from_names(["a", "b", "c"], together, apart)
