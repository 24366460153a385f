"""Does sqrt(n) (estimate - beta) approach N(0, noise variance / Var(H)) as n grows?"""

import numpy as np
from scipy.stats import norm

from ewsim import plotting
from experiments.shared import save, simulate

LIMIT_SD = np.sqrt(3)  # the noise has variance 1, and H has 1 / (1 + SNR_X) = 1 / 3

cells = simulate(
    "normality",
    "methods=[ew]",
    "scenario.p=200",
    "scenario.beta=1",
    "scenario.n=[50,200,800]",
    "reps=300",
)
with plotting.house_style():
    figure, (row,) = plotting.panels(1, len(cells), 3.2, sharey=True)
    for axes, cell in zip(row, cells, strict=True):
        errors = np.sort(np.sqrt(cell.factors["n"]) * (cell.estimate - cell.truth))
        limit = norm.ppf((np.arange(cell.reps) + 0.5) / cell.reps, scale=LIMIT_SD)
        axes.plot(limit, limit, color="grey", linewidth=0.7)
        axes.plot(limit, errors, ".", color=plotting.BLUE, markersize=4)
        title = f"n = {cell.factors['n']}: mean {errors.mean():.2f}, sd {errors.std(ddof=1):.2f}"
        axes.set(title=title, xlabel=f"quantile of the limit (sd {LIMIT_SD:.2f})")
    row[0].set_ylabel("√n (estimate − β)")
    save("normality", figure)
