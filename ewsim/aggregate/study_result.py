"""What `ewsim.run` and `ewsim.load` return."""

import contextlib
import html
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from ewsim.aggregate.cells import Cell, factor_names, gather_cells, quirk_note
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.paired import paired
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.status import commonest_causes
from ewsim.aggregate.summary import Measure, measured, performance, summary
from ewsim.records import store
from ewsim.records.current import CurrentRecords, with_factors


class StudyResult:
    """The results of a study, as `run` and `load` return them.

    It prints as a table of coverage and length. Its data frames have the columns of the CSV files
    with the same names.

    Attributes
    ----------
    summary : pandas.DataFrame
        The coverage and the mean length of each method in each scenario.
    performance : pandas.DataFrame
        The bias, empirical and model standard error, mean squared error and power.
    ranking : pandas.DataFrame
        For each target, the methods from best to worst.
    comparison : pandas.DataFrame
        The cells that the paper prints, if any, beside its numbers.
    records : pandas.DataFrame
        Every replication, as `load_records` gives it.
    failures, warnings : pandas.DataFrame
        The causes of failures and the warnings, with their counts, the commonest first.
    printed : str
        What the methods printed, call by call.
    failed_methods : list of str
        The methods that failed on every call of this run.
    has_computed : bool
        False if every replication was stored already.
    folder : pathlib.Path or None
        The output folder, or None if nothing was kept.

    Examples
    --------
    >>> import ewsim
    >>> result = ewsim.run(study="beta", methods=["ls", "double_selection"], reps=20)
    >>> result.ranking[["method", "oracle", "valid_share"]]
                 method  oracle  valid_share
    0  double_selection   False          1.0
    1                LS    True          1.0
    >>> result.paired("LS")[["method", "metric", "value"]].round(2)
                 method    metric  value
    0  double_selection  coverage   0.10
    1  double_selection    length   0.27
    2  double_selection     score   0.18
    """

    def __init__(
        self,
        results: CurrentRecords,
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
        return gather_cells(self.results)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self._with_numbers(summary(self.cells))

    @cached_property
    def performance(self) -> pd.DataFrame:
        return self._with_numbers(performance(self.cells))

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return self._with_numbers(comparison(self.cells))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return ranking(self.cells)

    def paired(self, against: str) -> pd.DataFrame:
        """Compare every method with one of them, on the same data sets.

        Parameters
        ----------
        against : str
            The label of a row, such as `"EW_III"`.

        Returns
        -------
        pandas.DataFrame
            Each method's mean coverage, length and interval score, less those of `against`.
        """
        return self._with_numbers(paired(self.cells, against))

    def summary_with(self, **measures: Measure) -> pd.DataFrame:
        """Add measures of your own to the summary.

        Parameters
        ----------
        **measures : function
            Each takes the records of one cell as a data frame. It returns a number, a number with
            its Monte Carlo error, or a value for each record, which is then averaged.

        Returns
        -------
        pandas.DataFrame
            The summary, with each measure as a further `metric`.
        """
        return self._with_numbers(summary(measured(self.cells, self.results, measures)))

    @cached_property
    def records(self) -> pd.DataFrame:
        return with_factors(self.results)

    @cached_property
    def failures(self) -> pd.DataFrame:
        left_out: Counter[tuple[str, str]] = Counter()
        distinct = {(c.entry and c.entry.key, c.target, c.label): c for c in self.cells}
        for cell in distinct.values():
            left_out[cell.method, f"the row {cell.records_label} is missing"] += cell.left_out
        return commonest_causes(self.results.records, "error", more=+left_out)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        return commonest_causes(self.results.calls, "warning_text")

    @cached_property
    def printed(self) -> str:
        return "".join(path.read_text(encoding="utf-8") for path in self._logs)

    @property
    def has_printed(self) -> bool:
        return bool(self._logs)

    def detach(self) -> None:
        """Read what is still needed from the folder and forget it, so that it can be deleted."""
        self.printed, self.folder = self.printed, None

    def _with_numbers(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Turn the frame's factors back into numbers, where they are numbers."""
        for name in factor_names(self.cells):
            values = [cell.factors.get(name) for cell in self.cells]
            if not any(isinstance(value, str) for value in values):
                with contextlib.suppress(ValueError):
                    frame[name] = pd.to_numeric(frame[name])
        return frame

    def _overview(self) -> pd.DataFrame:
        """Return a row for each scenario and method, with the factors that vary."""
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
