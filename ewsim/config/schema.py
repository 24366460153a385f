"""The keys of a run's config as checked values, with their limits and the reserved names."""

from dataclasses import dataclass
from typing import Any, Literal

from ewsim.data import PAPER_TARGETS, Target
from ewsim.errors import require

MOST_REPS = 10_000_000
MOST_POINTS = 50_000  # of a sweep
MOST_SCENARIOS = 200_000
MOST_CALLS = 100_000_000

# What Law & Ritov's study holds.
PAPER_FACTORS = ["dist", "q", "beta", "snr_x", "rho", "s"]
SIZES = ["n", "p"]
PAPER_GRID: dict[str, list[Any]] = {
    "n": [100],
    "p": [500],
    "dist": ["z", "e", "t"],
    "q": [1, 3],
    "beta": [0, 1],
    "snr_x": [2, 1000],
    "rho": [0, 0.8],
    "s": [3, 15],
}
PAPER_LEVEL = 0.95
PAPER_TABLES = ["1", "2", "3", *(f"S{number}" for number in range(1, 14))]

# These are columns of the records and summaries. A factor cannot have a reserved name.
RESERVED = (
    "table target process scenario method variant label rep metric value mcse reps failed "
    "coordinate truth estimate se lower upper covered tuning error seconds printed z verdict "
    "region_width excludes_zero reading changed_switches"
).split()


def require_within(count: int, limit: int, subject: str, unit: str) -> None:
    """Refuse a count above its limit. This is asked before a grid or a sweep is expanded."""
    require(count <= limit, f"{subject} {count:,} {unit}, and the limit is {limit:,}")


@dataclass(frozen=True)
class RunConfig:
    """The keys of `conf/config.yaml` and its groups."""

    study: dict[str, Any]
    process: tuple[str, ...]
    scenario: dict[str, Any]
    methods: tuple[str, ...]
    method: dict[str, Any]
    reading: dict[str, Any]
    runner: dict[str, Any]
    reps: int
    seed: int
    level: float
    jobs: int | Literal["all"]
    out: str
    timeout: float | None
    retry_failed: bool
    recompute: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    recheck: int | Literal["auto"] = "auto"
    competitors: tuple[str, ...] = ()
    reuse: str | None = None
    scenarios: Any = None  # a list of rows, or the name of a file

    @property
    def all_methods(self) -> tuple[str, ...]:
        return (*self.methods, *self.competitors)

    def require_within_limits(self, scenarios: int) -> None:
        require_within(scenarios, MOST_SCENARIOS, "the run has up to", "scenarios")
        calls = scenarios * len(self.all_methods) * self.reps
        require_within(calls, MOST_CALLS, "the run has up to", "calls")

    def __post_init__(self) -> None:
        require(self.reps >= 1, f"reps must be at least 1, not {self.reps}")
        require_within(self.reps, MOST_REPS, "reps asks for", "replications")
        require(0 < self.level < 1, f"level must be between 0 and 1, not {self.level:g}")
        require(self.jobs == "all" or self.jobs >= 1, f"jobs must be 1 or more, not {self.jobs}")
        require(self.timeout is None or self.timeout > 0, "timeout must be positive, or null")
        require(self.recheck == "auto" or self.recheck >= 0, "recheck must not be negative")
        require(self.all_methods, "methods is empty")
        require(self.process, "process is empty")
        require(self.out, "out is empty")
        both = ", ".join(sorted(set(self.keep) & set(self.recompute)))
        require(not both, f"keep and recompute both name {both}")


@dataclass(frozen=True)
class StudyConfig:
    """The keys under `study`."""

    name: str
    targets: tuple[Target, ...] = PAPER_TARGETS
    keeps_defaults: bool = False  # of a user's process, also against a reading that is not named


@dataclass(frozen=True)
class RunnerConfig:
    """The keys under `runner`."""

    scheduler: str | None = None
    tasks: int = 1

    def __post_init__(self) -> None:
        require(self.tasks >= 1, f"runner.tasks must be at least 1, not {self.tasks}")
        require_within(self.tasks, MOST_POINTS, "runner.tasks asks for", "tasks")


@dataclass(frozen=True)
class LauncherConfig:
    """The keys under `hydra.launcher`."""

    target: str
    options: dict[str, Any]
    logs: str

    @property
    def is_slurm(self) -> bool:
        return self.target.endswith(".SlurmLauncher")

    @property
    def is_on_this_machine(self) -> bool:
        return self.target.endswith((".JoblibLauncher", ".LocalLauncher"))
