"""A forest plot of the intervals from one data set."""

from pathlib import Path

import pandas as pd

from ewsim import plotting
from ewsim.text import single_line

MOST_ROWS = 40


def save_forest(table: pd.DataFrame, level: float, path: Path) -> None:
    plotting.require_plottable(path)
    rows = table.dropna(subset="estimate")
    title = f"{100 * level:g}% confidence intervals, each in its own units"
    if len(rows) > MOST_ROWS:
        title += f": the {MOST_ROWS} of {len(rows):,} with the smallest p-values"
        rows = rows.sort_values("p_value", kind="stable").head(MOST_ROWS)
    labels = rows["name"].astype(str)
    if rows["method"].nunique() > 1:
        labels += " (" + rows["method"] + ")"
    with plotting.house_style():
        figure, ((axes,),) = plotting.panels(1, 1, 1.1 + 0.22 * len(rows))
        places = range(len(rows))
        axes.axvline(0, color="grey", linewidth=0.7)
        ends = plotting.within_view(rows[["lower", "upper", "estimate"]].to_numpy(float))
        axes.hlines(places, ends[:, 0], ends[:, 1], color=plotting.BLUE)
        axes.plot(rows["estimate"], places, "o", color=plotting.BLUE, markersize=4)
        axes.set_yticks(places, [single_line(label)[:50] for label in labels])
        axes.set(ylim=(len(rows) - 0.5, -0.5), title=title)
    plotting.save(figure, path)
