import pytest

from ewsim.records.ruling import Facts, Ruling, rule
from ewsim.records.spot_check import Finding

CHECKS = {
    "same": lambda: Finding(3),
    "differs": lambda: Finding(3, "differs"),
    "nothing": lambda: Finding(0),
    "off": None,
    "unneeded": lambda: pytest.fail("the spot check was made"),
}


@pytest.mark.parametrize(
    ("facts", "check", "ruling"),
    [
        ("", "same", Ruling.COUNTS),
        ("", "nothing", Ruling.COUNTS),
        ("", "off", Ruling.COUNTS),
        ("", "differs", Ruling.DIFFERS),
        ("recomputed", "unneeded", Ruling.RECOMPUTED),
        ("recomputed kept", "unneeded", Ruling.RECOMPUTED),
        ("edited", "unneeded", Ruling.EDITED),
        ("edited", "off", Ruling.EDITED),
        ("edited kept", "same", Ruling.COUNTS),
        ("edited kept", "differs", Ruling.COUNTS_BY_KEEP),
        ("replaced", "same", Ruling.COUNTS),
        ("replaced", "nothing", Ruling.UNCHECKED),
        ("replaced kept", "differs", Ruling.DIFFERS),
        ("replaced edited kept", "unneeded", Ruling.EDITED),
    ],
)
def test_whether_records_count(facts, check, ruling):
    given = Facts(*(field.removeprefix("is_") in facts for field in Facts._fields))
    assert rule(given, CHECKS[check]) is ruling
