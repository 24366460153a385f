"""What `ewsim.run` and `ewsim.load` return."""

import contextlib
import html
import inspect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ewsim.aggregate.averages import averaged, averaging_note
from ewsim.aggregate.cells import Cell, factor_names, imitation_note
from ewsim.aggregate.comparison import comparison
from ewsim.aggregate.gathering import gather_cells
from ewsim.aggregate.grouping import grouped
from ewsim.aggregate.paired import paired, paired_cells
from ewsim.aggregate.published import read_published, with_papers_values, with_published_values
from ewsim.aggregate.ranking import ranking
from ewsim.aggregate.status import commonest_causes, doubts_about_data
from ewsim.aggregate.summary import Measure, chosen_metrics, measured, performance, summary
from ewsim.aggregate.table_options import TableOptions
from ewsim.aggregate.tuning import tuning
from ewsim.aggregate.validity import TOLERANCE
from ewsim.errors import require, unknown
from ewsim.notices import notify
from ewsim.records import store
from ewsim.records.current import CurrentRecords, with_factors
from ewsim.records.saved_code import doubts_about_code
from ewsim.report import tables
from ewsim.report.layout import lay_out, whole_table
from ewsim.report.splitting import parts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StudyResult:
    """The results of a study, as `run` and `load` return them.

    It prints as a table of coverage and length. Its data frames have the columns of the CSV files
    with the same names.

    Attributes
    ----------
    summary : pandas.DataFrame
        The coverage and the mean length of each method in each scenario.
    performance : pandas.DataFrame
        The bias, empirical and model standard error, mean squared error and power, and the width
        of a region for several coefficients.
    ranking : pandas.DataFrame
        For each target, the methods from best to worst.
    tuning : pandas.DataFrame
        What the methods' `tuning` notes were in each scenario, as shares or quantiles.
    comparison : pandas.DataFrame
        The cells that the paper prints, if any, beside its numbers. Under the reading `corrected`
        there are none.
    records : pandas.DataFrame
        Every replication, as `load_records` gives it.
    failures, warnings : pandas.DataFrame
        The causes of failures and the warnings, with their counts, the commonest first.
    doubts : list of str
        Reasons not to trust the numbers, such as code that has changed since the run.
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
    >>> result.ranking[["method", "oracle"]]
                 method  oracle
    0  double_selection   False
    1                LS    True
    >>> result.table(metrics=["coverage", "rmse"], digits=2)
    n                         100
    metric method
    AvgCov LS                0.90
           double_selection  1.00
    RMSE   LS                0.12
           double_selection  0.16
    >>> result.paired("LS")[["method", "metric", "value"]].round(2)
                 method    metric  value
    0  double_selection  coverage   0.10
    1  double_selection    length   0.28
    2  double_selection     score   0.20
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
        return self._with_numbers(comparison(with_papers_values(self.cells)))

    @cached_property
    def ranking(self) -> pd.DataFrame:
        return ranking(self.cells)

    @cached_property
    def tuning(self) -> pd.DataFrame:
        return self._with_numbers(tuning(self.cells))

    def paired(self, against: str) -> pd.DataFrame:
        """Compare every method with one of them, on the same data sets.

        Parameters
        ----------
        against : str
            The label of a row, such as `"EW_III"`.

        Returns
        -------
        pandas.DataFrame
            Each method's mean coverage, length and interval score, less those of `against`. A
            region for several coefficients has its coverage and width.
        """
        return self._with_numbers(paired(paired_cells(self.cells, against)))

    def ranking_with(
        self,
        tolerance: float = TOLERANCE,
        *,
        methods: Sequence[str] = (),
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Rank the methods with another tolerance for their coverage, or on some scenarios.

        Parameters
        ----------
        tolerance : float
            A method is valid if it misses at most this many times as often as its level allows.
            `ranking` has 1.5.
        methods, where : optional
            As for `to_latex`.

        Returns
        -------
        pandas.DataFrame
            The same columns as `ranking`.
        """
        options = TableOptions(methods=_as_list(methods), tolerance=tolerance, where=where or {})
        return ranking(options.chosen(options.applied(self.cells, self.results)[0]))

    def comparison_with(self, file: str | PathLike[str]) -> pd.DataFrame:
        """Compare the results with a published table, as `ewsim tables --published` does.

        Parameters
        ----------
        file : path
            A table with the columns `method`, `metric`, `value` and `reps`, and the factors.

        Returns
        -------
        pandas.DataFrame
            The same columns as `comparison`.
        """
        path = Path(file).expanduser()
        cells, unmatched = with_published_values(self.cells, read_published(path), path.name)
        for complaint in unmatched:
            notify(f"warning: in {path.name}, {complaint}")
        return self._with_numbers(comparison(cells))

    def table(self, target: str | None = None, **options: Any) -> pd.DataFrame:
        """Arrange one target's results as a table, with a column for each scenario.

        Parameters
        ----------
        target : str, optional
            It is needed only if the study has several.
        **options
            Those of `to_latex`.

        Returns
        -------
        pandas.DataFrame
            A row for each metric and method. It holds numbers, or with `mcse` texts.
        """
        known = inspect.signature(self.to_latex).parameters
        for name in options.keys() - known.keys():
            raise unknown("option", name, known)
        cells, chosen = self._for_one_target(target, **options)
        chosen.require_known(cells := self._averaged(cells, chosen.by))
        return tables.data_frame(whole_table(cells, chosen, marks_slips=False))

    def to_latex(
        self,
        target: str | None = None,
        *,
        methods: Sequence[str] = (),
        metrics: Sequence[str] = (),
        measures: Mapping[str, Measure] | None = None,
        digits: int = 3,
        names: Mapping[str, str] | None = None,
        transpose: bool = False,
        mcse: bool = False,
        booktabs: bool = False,
        where: Mapping[str, Any] | None = None,
        by: Sequence[str] = (),
    ) -> str:
        """Write the tables as LaTeX floats that fit a portrait page, as `ewsim tables` does.

        Parameters
        ----------
        target : str, optional
            Only this target's tables.
        methods : list of str
            Only these methods or rows, in this order.
        metrics : list of str
            The names of metrics, such as "coverage" or "adjusted_power", or of `measures`.
        measures : dict, optional
            Measures of your own by name, as for `summary_with`.
        digits : int
            The number of decimals.
        names : dict, optional
            What to show in place of a method, metric, factor or value.
        transpose : bool
            Give each method a column, and each scenario a row.
        mcse : bool
            Put each Monte Carlo standard error beside its value.
        booktabs : bool
            Use that package's rules.
        where : dict, optional
            Only the scenarios with these values of the factors, as in `{"q": 3, "s": [3, 15]}`.
        by : str or list of str
            Average over all factors but these, as `summary_by` does.

        Returns
        -------
        str
            One float for each table, or for each part of a large one.
        """
        cells, chosen = self._for_tables(
            target,
            measures,
            methods=methods,
            metrics=metrics,
            digits=digits,
            names=names,
            transpose=transpose,
            mcse=mcse,
            booktabs=booktabs,
            where=where,
            by=by,
        )
        laid_out = lay_out(cells, chosen)
        return "\n".join(tables.latex_in_parts(each.name, parts_of(each)) for each in laid_out)

    def metrics(self, *names: str) -> pd.DataFrame:
        """Work out any metrics, with their Monte Carlo errors.

        Parameters
        ----------
        *names : str
            Such as "rmse" or "adjusted_power".

        Returns
        -------
        pandas.DataFrame
            The same columns as `summary`, with a row wherever the metric is defined.
        """
        require(names, "name at least one metric")
        TableOptions(metrics=names).require_known(self.cells)
        return self._with_numbers(chosen_metrics(self.cells, names))

    def plot(
        self,
        metric: str | Sequence[str],
        x: str | None = None,
        panels: str | Sequence[str] | Mapping[str, Any] | None = None,
        methods: Sequence[str] = (),
        size: float | Sequence[float] | None = None,
        *,
        target: str | None = None,
        names: Mapping[str, str] | None = None,
        measures: Mapping[str, Measure] | None = None,
        where: Mapping[str, Any] | None = None,
        by: Sequence[str] = (),
    ) -> "Figure":
        """Draw a metric along a factor, with a line for each method and 95% Monte Carlo intervals.

        Parameters
        ----------
        metric : str or list of str
            The name of a metric or of one of `measures`. Several stand side by side.
        x : str, optional
            The factor on the horizontal axis. It is needed if several vary.
        panels : str, list of str or dict, optional
            The factors whose values get a panel each; by default all others that vary. A dict
            also chooses their values and order, as in `{"rho": [0.8, 0]}`. A factor that is left
            out gets a line for each value.
        methods : list of str
            Only these methods or rows, in this order.
        size : float or pair of float, optional
            The width, or the width and the height, in inches. The default width is 6.2.
        target : str, optional
            It is needed only if the study has several.
        names, measures, where, by : optional
            As for `to_latex`. `by` also keeps the factors of `x` and `panels`.

        Returns
        -------
        matplotlib.figure.Figure
            Save it with its `savefig`.
        """
        from ewsim.report.curves import figure_of  # Matplotlib is slow to import

        cells, chosen = self._for_one_target(
            target, methods=methods, metrics=metric, measures=measures, names=names, where=where
        )
        require(chosen.metrics, "name at least one metric")
        if len(by):
            cells = self._averaged(
                cells, [*_as_list(by), *_as_list(x or ()), *_as_list(panels or ())]
            )
        return figure_of(cells, chosen.metrics, x, panels, size, chosen.names, self.cells)

    def _for_one_target(
        self, target: str | None, **options: Any
    ) -> tuple[list[Cell], TableOptions]:
        cells, chosen = self._for_tables(target, **options)
        chosen.require_known(cells)
        targets = list(grouped(cells, lambda cell: cell.target))
        require(len(targets) == 1, f"name the target: {' or '.join(targets)}")
        return cells, chosen

    def _for_tables(
        self, target: str | None, measures: Mapping[str, Measure] | None = None, **given: Any
    ) -> tuple[list[Cell], TableOptions]:
        """Return the cells that a table is to show, and its options."""
        given = {name: value for name, value in given.items() if value is not None}
        given |= {name: _as_list(given.get(name, ())) for name in ("methods", "metrics", "by")}
        options = TableOptions(**given)
        options.require_known_names(self.cells, measures or {})
        by_target = grouped(self.cells, lambda cell: cell.target)
        if target is not None and target not in by_target:
            raise unknown("target", target, by_target)
        cells = options.chosen(by_target[target] if target else self.cells)
        return measured(cells, self.results, measures or {}), options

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

    def summary_by(self, *factors: str) -> pd.DataFrame:
        """Average the summary over all other factors, with equal weight for each scenario.

        Parameters
        ----------
        *factors : str
            The factors to keep. One that moves with them is kept too.

        Returns
        -------
        pandas.DataFrame
            Rows like those of `summary`, each over the `scenarios` that all methods were run on.
            `reps` and `failed` are totals, and `mcse` allows for shared random numbers.
        """
        names = [name for each in factors for name in _as_list(each)]
        require(names, "name at least one factor")
        cells = self._averaged(self.cells, names)
        frame = summary(cells).assign(scenarios=[len(c.parts) for c in cells for _ in c.metrics])
        gone = [n for n in factor_names(self.cells) if all(n not in c.factors for c in cells)]
        return self._with_numbers(frame).drop(columns=["table", *gone], errors="ignore")

    def _averaged(self, cells: list[Cell], by: Sequence[str]) -> list[Cell]:
        """Average the cells, and say over what, since only a table's file has a caption."""
        cells = averaged(cells, by)
        for own in grouped(cells, lambda cell: cell.target).values():
            if note := averaging_note(own):
                notify(f"for {own[0].target}: {note}")
        return cells

    @cached_property
    def records(self) -> pd.DataFrame:
        return with_factors(self.results)

    @cached_property
    def failures(self) -> pd.DataFrame:
        left_out: Counter[tuple[str, str]] = Counter()
        distinct = {(c.entry.key, c.target, c.label): c for c in self.cells}
        for cell in distinct.values():
            left_out[cell.method, f"the row {cell.records_label} is missing"] += cell.left_out
        return commonest_causes(self.results.records, "error", more=+left_out)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        return commonest_causes(self.results.calls, "warning_text")

    @cached_property
    def doubts(self) -> list[str]:
        about_code = doubts_about_code(self.results, self.folder) if self.folder else ()
        return [*about_code, *doubts_about_data(self.results)]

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
        for name in frame.columns.intersection(factor_names(self.cells)):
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
        return f"{table}\n{imitation_note(self.cells)}".rstrip()

    def _repr_html_(self) -> str:
        table = self._overview().to_html(float_format="{:.3f}".format, max_rows=60)
        note = imitation_note(self.cells)
        return f"{table}<p>{html.escape(note)}</p>" if note else str(table)


def _as_list(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
