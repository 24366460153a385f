"""Does any plausible form of DML give the printed rows at both beta = 0 and beta = 1?"""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ewsim import Data
from ewsim.arrays import Ints
from ewsim.methods.shared.linear import draw_folds
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.scenarios.coefficient import Coefficient

REPS = 150
SCENARIOS = [(2, 0.0), (2, 0.8), (1000, 0.0), (1000, 0.8)]  # (SNR_X, rho), all with s = 3


def variants(data: Data, folds: Ints) -> Iterator[tuple[str, float, float]]:
    """Each form's name, estimate and standard error."""
    x = data.x[:, 0]
    v, w, g = x.copy(), data.y.copy(), data.y.copy()
    for fold in range(4):
        train, held_out = folds != fold, data.z[folds == fold]
        v[~train] -= held_out @ scaled_lasso(data.z[train], x[train]).coef
        w[~train] -= held_out @ scaled_lasso(data.z[train], data.y[train]).coef
        g[~train] -= held_out @ scaled_lasso(data.design[train], data.y[train]).coef[1:]
    partial, joint = v @ w / (v @ v), v @ g / (v @ v)
    by_fold = np.mean(np.bincount(folds, v * w) / np.bincount(folds, v * v))
    other = v @ g / (v @ x)
    for name, estimate, residual, slope in [
        ("textbook DML2", partial, w - partial * v, v @ v),
        ("DML1", by_fold, w - by_fold * v, v @ v),
        ("estimate left in the residual", partial, w, v @ v),
        ("outcome fitted on (X, Z)", joint, g - joint * v, v @ v),
        ("both of these", joint, g, v @ v),
        ("the other score", other, g - other * x, v @ x),
        ("the other score, variance over v'v", other, g - other * x, v @ v),
    ]:
        yield name, float(estimate), float(np.linalg.norm(v * residual) / abs(slope))


rng, results = np.random.default_rng(11), defaultdict(list)
for beta, (snr_x, rho), _ in itertools.product((0, 1), SCENARIOS, range(REPS)):
    data = Coefficient(rho=rho, beta=beta, snr_x=snr_x, decay_rule="difference")(rng)[0]
    for name, estimate, se in variants(data, draw_folds(data.n, 4, rng)):
        results[beta, name].append((abs(estimate - beta) <= 1.96 * se, 3.92 * se))
print("coverage / length at (SNR_X, rho) =", *SCENARIOS)
for (beta, name), values in results.items():
    means = np.reshape(values, (len(SCENARIOS), REPS, 2)).mean(axis=1)
    print(
        f"beta = {beta}  {name:36}", *(f"{c:.2f} / {length:5.2f}" for c, length in means), sep="  "
    )
