"""Working out which calls of its plans a folder still lacks, and how long they would take."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ewsim.arrays import Ints
from ewsim.records.store import PAIR, belongs_to, exceeded_limits, positions_by
from ewsim.records.verify import Compute
from ewsim.simulation.plan import Call, Method, Plan, Scenario

MOST_TRIALS, TRIAL_SECONDS = 24, 2.0  # designs that are timed, for a method with no stored call
DRAW_SECONDS = 0.001  # for the data, which a record's own time leaves out


@dataclass(frozen=True)
class Retry:
    """Which stored failures count as missing."""

    everything: bool = False
    methods: frozenset[str] = frozenset()  # by id; all their failures but the timeouts
    timeouts_under: float = 0.0  # seconds


NO_RETRY = Retry()


DoneReps = dict[tuple[str, str], Ints]  # the replications of each scenario and method, by their ids


def done_reps(calls: pd.DataFrame, retry: Retry) -> DoneReps:
    """Return the stored replications of each scenario and method, less those to be retried."""
    limits = exceeded_limits(calls["error"])
    is_mended = calls["variant"].isin(retry.methods) & limits.isna()
    is_wanted = retry.everything | is_mended | (limits < retry.timeouts_under)
    done = calls[~(calls["error"].notna() & is_wanted)]
    reps = done["rep"].to_numpy()
    return {pair: reps[positions] for pair, positions in positions_by(done, PAIR).items()}


@dataclass(frozen=True)
class MissingCalls:
    """The calls to make: for each pair of a scenario and a method, its missing replications."""

    pairs: list[tuple[Scenario, Method]]  # those that share a design are next to each other
    is_missing: np.ndarray  # a row for each pair, and a column for each replication

    @classmethod
    def among(cls, wanted: Iterable[tuple[Scenario, Method, Ints]], done: DoneReps) -> Self:
        """Return those of these replications of each scenario and method that are not done."""
        ordered = sorted(wanted, key=lambda each: each[0].stream)
        most = max((reps.max(initial=0) for *_, reps in ordered), default=0)
        is_missing = np.zeros((len(ordered), most + 1), bool)
        for row, (scenario, method, reps) in zip(is_missing, ordered, strict=True):
            stored = done.get((scenario.id, method.id), reps[:0])
            row[reps], row[stored[stored <= most]] = True, False
        rows = np.flatnonzero(is_missing.any(axis=1))
        return cls([ordered[row][:2] for row in rows], is_missing[rows])

    def __len__(self) -> int:
        return int(np.count_nonzero(self.is_missing))

    def designs(self) -> Iterator[list[Call]]:
        """Yield the calls in groups that draw the same design, and so can share work.

        The order is by replication first, so a run that is cut short has some of every scenario.
        """
        streams = [scenario.stream for scenario, _ in self.pairs]
        for rep in np.flatnonzero(self.is_missing.any(axis=0)).tolist():
            rows = self.is_missing[:, rep].nonzero()[0].tolist()
            for _, design in itertools.groupby(rows, streams.__getitem__):
                yield [Call(*self.pairs[row], rep) for row in design]

    def by_method(self) -> dict[str, "MissingCalls"]:
        """Split the calls by their method."""
        rows = defaultdict(list)
        for row, (_, method) in enumerate(self.pairs):
            rows[method.family].append(row)
        return {
            key: MissingCalls([self.pairs[row] for row in own], self.is_missing[own])
            for key, own in rows.items()
        }


@dataclass(frozen=True)
class Workload:
    """What one process is to see to: some plans, or one of `parts` shares of their replications."""

    plans: Sequence[Plan]
    retry: Retry = NO_RETRY
    part: int = 0
    parts: int = 1

    def missing(self, done: DoneReps) -> MissingCalls:
        """Return the calls of this workload that are not done."""
        pairs: dict[tuple[str, str], tuple[Scenario, Method, Ints]] = {}
        for plan in sorted(self.plans, key=lambda plan: plan.reps):  # the most that any asks for
            reps = np.arange(self.part, plan.reps, self.parts)
            pairs |= {(s.id, m.id): (s, m, reps) for s, m in plan.pairs}
        return MissingCalls.among(pairs.values(), done)


def always_failing(plans: Sequence[Plan], calls: pd.DataFrame) -> dict[str, str]:
    """Return the ids and names of the plans' methods whose stored calls have all failed."""
    own = calls[belongs_to(calls, [(s.id, m.id) for plan in plans for s, m in plan.pairs])]
    working = set(own["variant"][own["label"].notna()].unique())
    return {
        key: name for key, name in positions_by(own, ["variant", "method"]) if key not in working
    }


def forecast(workload: Workload, stored_calls: pd.DataFrame, compute: Compute) -> pd.DataFrame:
    """Return the `scenarios`, `calls` and `core_seconds` of each method that has work left."""
    by_method = workload.missing(done_reps(stored_calls, workload.retry)).by_method()
    stored_pace = dict(stored_calls.groupby("variant", observed=True)["seconds"].mean().items())
    rows = []
    for missing in by_method.values():
        paces = [stored_pace.get(method.id, np.nan) for _, method in missing.pairs]
        pace = _timed(missing, compute) if np.isnan(paces).any() else float(np.mean(paces))
        name, calls = missing.pairs[0][1].name, len(missing)
        rows.append((name, len(missing.pairs), calls, calls * (pace + DRAW_SECONDS)))
    table = pd.DataFrame(rows, columns=["method", "scenarios", "calls", "core_seconds"])
    return table.groupby("method", as_index=False).sum()


def _timed(missing: MissingCalls, compute: Compute) -> float:
    """Time a few of one method's calls, and return the mean seconds of a call.

    Whole designs are timed, since their calls share work.
    """

    def seconds(designs: list[list[Call]]) -> list[float]:
        return [records[0].seconds for records in compute([c for each in designs for c in each])]

    designs = list(itertools.islice(missing.designs(), len(missing.pairs) + MOST_TRIALS))
    designs = [designs[index] for index in np.random.default_rng(0).permutation(len(designs))]
    first = seconds(designs[:1])  # slowed by first use, but it says how many more are affordable
    affordable = min(MOST_TRIALS, int(TRIAL_SECONDS / (sum(first) + DRAW_SECONDS)))
    return float(np.mean(seconds(designs[1 : 1 + affordable]) or first))
