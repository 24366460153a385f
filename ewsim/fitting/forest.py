"""A forest plot of the intervals from one data set."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ewsim import plotting
from ewsim.fitting.p_values import survives_adjustment
from ewsim.fitting.rows import SECOND_ENDS
from ewsim.text import single_line

MOST_ROWS = 40


def save_forest(table: pd.DataFrame, level: float, path: Path) -> None:
    plotting.require_plottable(path)
    rows = table.reindex(columns=[*dict.fromkeys([*table, *SECOND_ENDS])]).dropna(subset="estimate")
    title = f"{100 * level:g}% confidence intervals, each in its own units"
    if len(rows) > MOST_ROWS:
        title += f": the {MOST_ROWS} of {len(rows):,} with the smallest p-values"
        rows = rows.sort_values("p_value", kind="stable").head(MOST_ROWS)
    labels = rows["name"].astype(str)
    if rows["method"].nunique() > 1:
        labels += " (" + rows["method"] + ")"
    with plotting.house_style():
        figure, ((axes,),) = plotting.panels(1, 1, 1.4 + 0.22 * len(rows))
        places = np.arange(len(rows))
        axes.axvline(0, color="grey", linewidth=0.7)
        ends = plotting.within_view(rows[["lower", "upper", "estimate"]].to_numpy(float))
        for name, is_own, colour, face in _kinds(table, rows, level):
            axes.hlines(places[is_own], ends[is_own, 0], ends[is_own, 1], color=colour)
            look: Any = {"color": colour, "markerfacecolor": face, "markersize": 4, "label": name}
            axes.plot(ends[is_own, 2], places[is_own], "o", **look)
        second = rows[SECOND_ENDS].to_numpy(float).T
        if not np.isnan(second).all():
            look = {"color": plotting.ORANGE, "linewidth": 1, "label": "without sparsity"}
            axes.hlines(places + 0.25, *second, **look)
        if axes.get_legend_handles_labels()[1]:
            figure.legend(loc="outside lower center", ncols=3)
        axes.set_yticks(places, [single_line(label)[:50] for label in labels])
        axes.set(ylim=(len(rows) - 0.5, -0.5), title=title)
    plotting.save(figure, path)


def _kinds(
    table: pd.DataFrame, rows: pd.DataFrame, level: float
) -> list[tuple[str, Any, str, str]]:
    """Return the legend's text, the rows and the two colours of each kind of mark."""
    if "p_adjusted" not in table:
        return [("", np.ones(len(rows), bool), plotting.BLUE, plotting.BLUE)]
    survives = survives_adjustment(rows, level).to_numpy()
    text = f"survive the adjustment: {survives_adjustment(table, level).sum():,} of {len(table):,}"
    return [
        (text, survives, plotting.BLUE, plotting.BLUE),
        ("do not survive it", ~survives, "#999999", "white"),
    ]
