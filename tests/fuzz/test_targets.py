"""The fuzzers' targets still run, on their seeds and on the inputs that once failed."""

import pytest

from tests.fuzz.targets import TARGETS, survives

FOUND = {"models": [b"354", b"873", b"1667", b"5233", b"6622", b"23964"]}


@pytest.mark.parametrize("name", TARGETS)
def test_a_result_or_an_input_error(name):
    target, seeds = TARGETS[name]
    for data in [*seeds, *FOUND.get(name, ())]:
        survives(target, data)
