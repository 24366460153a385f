"""What `ewsim.run` and `ewsim.load` return."""

import contextlib
import html
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from ewsim.records import store
from ewsim.records.failures import causes
from ewsim.records.results import Results, with_factors
from ewsim.report.cells import Cell, factor_names, gather, quirk_note
from ewsim.report.comparison import comparison
from ewsim.report.measures import Measure, measured
from ewsim.report.paired import paired
from ewsim.report.ranking import ranking
from ewsim.report.summary import performance, summary


class StudyResult:
    """A study's results as data frames, laid out like the CSV files of the same names.

    Attributes
    ----------
    folder : Path, or None if nothing was kept
    failed_methods : list of str
        Those that failed on every call of this run.
    has_computed : bool
        False if every replication was stored already.
    """

    def __init__(
        self,
        results: Results,
        folder: Path,
        failed_methods: Sequence[str] = (),
        has_computed: bool = False,
    ) -> None:
        self.results = results
        self.folder: Path | None = folder
        self.failed_methods, self.has_computed = list(failed_methods), has_computed
        self._logs = sorted(folder.glob(store.PRINTED_LOGS))

    @cached_property
    def cells(self) -> list[Cell]:
        return gather(self.results)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Coverage and length."""
        return self._with_numbers(summary(self.cells))

    @cached_property
    def performance(self) -> pd.DataFrame:
        """Bias, empirical and model standard error, MSE and power."""
        return self._with_numbers(performance(self.cells))

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """The cells that the paper prints, if any, against its numbers."""
        return self._with_numbers(comparison(self.cells))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """For each target, the methods from best to worst."""
        return ranking(self.cells)

    def paired(self, against: str) -> pd.DataFrame:
        """Each method's coverage, length and interval score, less those of `against`."""
        return self._with_numbers(paired(self.cells, against))

    def summary_with(self, **measures: Measure) -> pd.DataFrame:
        """The summary with your own measures, each a function of one cell's records."""
        return self._with_numbers(summary(measured(self.cells, self.results, measures)))

    @cached_property
    def records(self) -> pd.DataFrame:
        """A row for each coordinate of each region, or for a failure, with its factors."""
        return with_factors(self.results)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The causes of failed calls and rows with their counts, the commonest first."""
        left_out: Counter[tuple[str, str]] = Counter()
        distinct = {(c.entry and c.entry.key, c.target, c.label): c for c in self.cells}
        for cell in distinct.values():
            left_out[cell.method, f"the row {cell.records_label} is missing"] += cell.left_out
        return causes(self.results.records, "error", more=+left_out)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """Each warning with the number of calls that gave it."""
        return causes(self.results.calls, "warning_text")

    @cached_property
    def printed(self) -> str:
        """What the methods printed, call by call."""
        return "".join(path.read_text(encoding="utf-8") for path in self._logs)

    @property
    def has_printed(self) -> bool:
        return bool(self._logs)

    def detach(self) -> None:
        """Take from the folder what is still there only, so that it can be deleted."""
        self.printed, self.folder = self.printed, None

    def _with_numbers(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The factors as numbers where they are, and not as the text that the tables print."""
        for name in factor_names(self.cells):
            values = [cell.factors.get(name) for cell in self.cells]
            if not any(isinstance(value, str) for value in values):
                with contextlib.suppress(ValueError):
                    frame[name] = pd.to_numeric(frame[name])
        return frame

    def _overview(self) -> pd.DataFrame:
        """A row for each scenario and method, with the factors that vary."""
        table = self.summary
        if table.empty:
            return table
        names = ["target", *factor_names(self.cells)]
        index = [name for name in names if table[name].nunique(dropna=False) > 1] + ["method"]
        by_metric = {metric: rows.set_index(index) for metric, rows in table.groupby("metric")}
        overview = by_metric["coverage"][["value", "reps", "failed"]].rename(
            columns={"value": "coverage"}
        )
        if "length" in by_metric:
            overview.insert(1, "length", by_metric["length"]["value"])
        return overview

    def __repr__(self) -> str:
        table = self._overview().to_string(float_format="{:.3f}".format, max_rows=60)
        return f"{table}\n{quirk_note(self.cells)}".rstrip()

    def _repr_html_(self) -> str:
        table = self._overview().to_html(float_format="{:.3f}".format, max_rows=60)
        note = quirk_note(self.cells)
        return f"{table}<p>{html.escape(note)}</p>" if note else str(table)
