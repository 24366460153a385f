"""How far do the shortcuts in choosing the nodewise penalty move an interval?"""

import itertools
from collections import defaultdict

import numpy as np

from ewsim.methods.dla import debias
from ewsim.methods.shared.linear import draw_folds, standardise
from ewsim.methods.shared.nodewise import Nodewise
from ewsim.methods.shared.scaled_lasso import scaled_lasso
from ewsim.scenarios.paper import Coefficient

DATA_SETS = 5  # for each of the four scenarios
CHOICES = [(501, "full_grid"), (501, "early_stop"), (50, "early_stop"), (25, "early_stop")]

rng, changes = np.random.default_rng(11), defaultdict(list)
for rho, snr_x, _ in itertools.product((0.0, 0.8), (2, 1000), range(DATA_SETS)):
    data = Coefficient(rho=rho, snr_x=snr_x, decay_rule="difference")(rng)[0]
    design, folds = standardise(data.design)[0], draw_folds(data.n, 10, rng)
    start = scaled_lasso(design, data.y - data.y.mean()).coef
    exact: dict[str, tuple[float, float]] = {}
    for columns, search in CHOICES:
        nodewise = Nodewise(design, rng.choice(501, columns, replace=False))
        chosen = nodewise.cross_validated_penalty(folds, search)
        for rule, penalty in (("DLA", chosen), ("SILM", nodewise.lowered_penalty(chosen))):
            estimate, se = debias(
                design, data.y, start, nodewise.residual(0, penalty, intercept=True), 0
            )
            exact_estimate, exact_se = exact.setdefault(rule, (estimate, se))
            moved = se / exact_se - 1, (estimate - exact_estimate) / (3.92 * exact_se)
            changes[columns, search, rule, rho].append(moved)
print("root-mean-square change of the length / of the centre, in % of the length")
for (columns, search, rule, rho), values in sorted(changes.items()):
    if search != "full_grid":
        length, centre = 100 * np.sqrt(np.mean(np.square(values), axis=0))
        print(f"{columns:3} columns  {rule:4}  rho = {rho}  {length:.1f} / {centre:.1f}")
