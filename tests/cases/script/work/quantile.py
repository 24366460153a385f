from scipy.stats import norm

import ewsim


def mine(data, rng):
    return ewsim.Region(0, -norm.ppf(0.975), norm.ppf(0.975))


print(
    ewsim.run(
        study="beta", scenario={"n": 30, "p": 20}, methods=[mine], reps=20, jobs=1, out="quantile"
    ).has_computed
)
