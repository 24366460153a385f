"""What a folder still lacks of its plans."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ewsim.records.failures import exceeded_limits
from ewsim.records.store import PAIR, belongs_to, positions_by
from ewsim.study.plan import Call, Plan


@dataclass(frozen=True)
class Retry:
    """Which stored failures count as missing."""

    everything: bool = False
    methods: frozenset[str] = frozenset()  # by id; all their failures but the timeouts
    timeouts_under: float = 0.0  # seconds


NO_RETRY = Retry()


@dataclass(frozen=True)
class Work:
    """Plans, or the share of them whose replications leave `part` when divided by `parts`."""

    plans: Sequence[Plan]
    retry: Retry = NO_RETRY
    part: int = 0
    parts: int = 1

    def missing(self, calls: pd.DataFrame) -> list[list[Call]]:
        """The calls to make, in groups that share a design and so some of their work.

        Replication comes first in the order, so a run cut short has some of every scenario.
        """
        settled = calls[~self._is_retried(calls)]
        reps = settled["rep"].to_numpy()
        rows = positions_by(settled, PAIR)
        known = {key: set(reps[positions].tolist()) for key, positions in rows.items()}
        groups: dict[tuple[int, str], list[Call]] = {}
        for plan in self.plans:
            wanted = set(range(self.part, plan.reps, self.parts))
            for scenario, method in plan.pairs:
                have = known.setdefault((scenario.id, method.id), set())
                for rep in wanted - have:
                    groups.setdefault((rep, scenario.stream), []).append(
                        Call(scenario, method, rep)
                    )
                have |= wanted
        return [groups[key] for key in sorted(groups)]

    def _is_retried(self, calls: pd.DataFrame) -> pd.Series:
        retry, limits = self.retry, exceeded_limits(calls["error"])
        is_mended = calls["variant"].isin(retry.methods) & limits.isna()
        return calls["error"].notna() & (
            retry.everything | is_mended | (limits < retry.timeouts_under)
        )


def always_failing(plans: Sequence[Plan], calls: pd.DataFrame) -> dict[str, str]:
    """The names, by id, of the plans' methods that have stored calls there but no success."""
    own = calls[belongs_to(calls, [(s.id, m.id) for plan in plans for s, m in plan.pairs])]
    working = set(own["variant"][own["error"].isna()].unique())
    return {
        key: name for key, name in positions_by(own, ["variant", "method"]) if key not in working
    }
