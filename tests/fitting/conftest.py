import json

import pandas as pd
import pytest

from tests.helpers import ROOT


@pytest.fixture
def fit(ewsim):
    def command(name, *words):
        ran = ewsim("fit", ROOT / "tests/cases" / name, "--response=y", *words, "--json")
        return pd.Series(json.loads(ran.out)[0]), ran.err

    return command
