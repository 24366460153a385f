"""The summary of the methods' tuning notes."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ewsim.aggregate.tuning import QUANTILES, notes_of
from tests.aggregate.test_rank_ranges import cell


def test_one_rare_none_leaves_the_quantiles_of_a_note():
    penalties = np.linspace(0, 1, 99)
    notes = [json.dumps({"penalty": each}) for each in [*penalties, None]]
    (note,) = notes_of(replace(cell("a", np.zeros(100), 1), tuning=notes))
    assert note.shares == {"null": 0.01}
    assert list(note.quantiles.values()) == pytest.approx(QUANTILES)
