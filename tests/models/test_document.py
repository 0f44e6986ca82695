"""Reading a model from its plain data: damage is refused with the cause."""

import numpy as np
import pytest

from choicekit.errors import InputError
from choicekit.models.document import from_document, to_document
from choicekit.models.families import FAMILIES
from choicekit.names import numbered

ITEMS = numbered("item", 6)


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("markov", lambda d: d["arrivals"].update(item1=0.99), "sum to 1"),
        ("markov", lambda d: d["transitions"].pop("item2"), "item2"),
        ("exponomial", lambda d: d["utilities"].update(item1="high"), "finite number"),
        ("latent-class", lambda d: d.update(classes={}), "sum to 1"),
        ("nested-tree", lambda d: d["nests"].pop("nest1"), "no nest holds"),
        ("nested-tree", lambda d: d["nests"].update(extra={"items": ["item1"], "lambda": 1}), "two nests"),
    ],
)
def test_a_damaged_file_is_refused(kind, damage, message):
    document = to_document(FAMILIES[kind].draw(ITEMS, True, np.random.default_rng(7)))
    damage(document)
    with pytest.raises(InputError, match=message):
        from_document(document)
