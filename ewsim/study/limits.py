"""How large a run may be. A request is measured against these before it is expanded."""

from ewsim.errors import require

MOST_REPS = 10_000_000
MOST_POINTS = 50_000  # of a sweep
MOST_SCENARIOS = 200_000
MOST_CALLS = 100_000_000


def require_within(count: int, limit: int, subject: str, unit: str) -> None:
    require(count <= limit, f"{subject} {count:,} {unit}, and the limit is {limit:,}")
