from scipy.stats import norm

import ewsim


def process(rng, n=30):
    z, x = norm.rvs(size=(n, 3)), norm.rvs(size=n)
    return ewsim.Data(0.5 * x + norm.rvs(size=n), z, x), ewsim.Truth(beta=0.5)


if __name__ == "__main__":
    for seed, jobs in (1, 2), (1, 1), (2, 1):
        result = ewsim.run(
            study="custom", process=process, methods=["ols"], reps=400, seed=seed, jobs=jobs
        )
        print(
            seed, jobs, result.records["data_signature"].nunique(), result.summary["value"].tolist()
        )
