"""Double selection: a method for ewsim that wraps scikit-learn's lasso."""

import numpy as np
from sklearn.linear_model import Lasso

from ewsim import Data, Region


def double_selection(data: Data, rng: np.random.Generator, penalty: float = 0.25) -> Region:
    """Least squares of y on x and on every column of z that helps to predict either."""
    chosen = np.zeros(data.p, bool)
    for response in (data.y, *data.x.T):
        chosen |= Lasso(alpha=penalty * response.std(), tol=1e-3).fit(data.z, response).coef_ != 0
    design = np.hstack([data.x, data.z[:, chosen]])
    inverse = np.linalg.pinv(design.T @ design)
    coef = inverse @ design.T @ data.y
    dof = data.dof - design.shape[1]
    noise = np.sum((data.y - design @ coef) ** 2) / dof
    covariance = noise * inverse[: data.q, : data.q]
    return Region.wald(coef[: data.q], covariance, data.level, dof, tuning={"kept": chosen.sum()})
