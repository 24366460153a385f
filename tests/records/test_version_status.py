import pytest
from ewsim.records.version_status import Facts, VersionStatus, status_by_facts, status_by_spot_check

from ewsim.records.spot_check import Finding

CHECKS = {
    "same": lambda: Finding(3),
    "differs": lambda: Finding(3, "differs"),
    "nothing": lambda: Finding(0),
    "off": None,
    "unneeded": lambda: pytest.fail("the spot check was made"),
}


@pytest.mark.parametrize(
    ("facts", "check", "status"),
    [
        ("", "same", VersionStatus.COUNTS),
        ("", "nothing", VersionStatus.COUNTS),
        ("", "off", VersionStatus.COUNTS),
        ("", "differs", VersionStatus.DIFFERS),
        ("recomputed", "unneeded", VersionStatus.RECOMPUTED),
        ("recomputed kept", "unneeded", VersionStatus.RECOMPUTED),
        ("edited", "unneeded", VersionStatus.EDITED),
        ("edited", "off", VersionStatus.EDITED),
        ("edited kept", "same", VersionStatus.COUNTS),
        ("edited kept", "differs", VersionStatus.COUNTS_BY_KEEP),
        ("replaced", "same", VersionStatus.COUNTS),
        ("replaced", "nothing", VersionStatus.UNCHECKED),
        ("replaced kept", "differs", VersionStatus.DIFFERS),
        ("replaced edited kept", "unneeded", VersionStatus.EDITED),
    ],
)
def test_whether_records_count(facts, check, status):
    given = Facts(*(field.removeprefix("is_") in facts for field in Facts._fields))
    found = status_by_facts(given)
    if found.counts and CHECKS[check]:
        found = status_by_spot_check(given, CHECKS[check]())
    assert found is status
