"""Exponential weights as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ewsim.arrays import Floats
from ewsim.errors import require
from ewsim.methods.ew_equivariant import ScaleFreeSampling
from ewsim.methods.shared.weights import FoldedDesign
from ewsim.settings import checked, parameters


class ExponentialWeightsRegressor(RegressorMixin, BaseEstimator):
    """The average of all least-squares fits on u columns, weighted by exp(-RSS / alpha).

    The average is sampled by Metropolis (Law & Ritov, "Inference Without Compatibility",
    section 4), and u and alpha are chosen by cross-validation. Columns need no scaling.

    Parameters
    ----------
    sizes : sequence of int, optional
        Candidates for u. By default 0.5, 1 and 1.5 times the root of the number of rows.
    relative_alphas : sequence of float
        Candidates for alpha, as multiples of the variance of y.
    folds : int
        The number of folds of the cross-validation.
    burn_in, steps : int
        Steps dropped and kept in each chain. Both grow with p beyond 500 columns.
    chains : int
        Independent chains that are averaged.
    fit_intercept : bool
        Whether to centre the data first.
    random_state : int, RandomState or None
        The seed of the folds and the chains.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The averaged coefficients.
    intercept_ : float
        The intercept, or 0 without `fit_intercept`.
    inclusion_frequencies_ : ndarray of shape (n_features,)
        The share of the sampled models that hold each column. They sum to `size_`.
    size_ : int
        The chosen u.
    alpha_ : float
        The chosen alpha.

    Examples
    --------
    >>> import numpy as np
    >>> from ewsim import ExponentialWeightsRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((100, 300))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.standard_normal(100)
    >>> model = ExponentialWeightsRegressor(random_state=0).fit(X, y)
    >>> model.coef_[:2].round()
    array([ 2., -1.])
    """

    def __init__(
        self,
        sizes: Sequence[int] | None = None,
        relative_alphas: Sequence[float] = ScaleFreeSampling.relative_alphas,
        *,
        folds: int = 5,
        burn_in: int = 3000,
        steps: int = 7000,
        chains: int = 1,
        fit_intercept: bool = True,
        random_state: Any = None,
    ) -> None:
        self.sizes = sizes
        self.relative_alphas = relative_alphas
        self.folds = folds
        self.burn_in = burn_in
        self.steps = steps
        self.chains = chains
        self.fit_intercept = fit_intercept
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose u and alpha, average the fits, and return the estimator."""
        is_flag = np.ndim(self.fit_intercept) == 0 and self.fit_intercept in (False, True)
        require(is_flag, f"fit_intercept must be True or False, not {self.fit_intercept!r}")
        known = parameters(ScaleFreeSampling)
        sampling = ScaleFreeSampling(
            **checked(known, {name: getattr(self, name) for name in known})
        )
        design, response = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        means, offset, centred = np.zeros(design.shape[1]), 0.0, design
        if self.fit_intercept:
            means, offset = design.mean(axis=0), response.mean()
            # Centring leaves rounding error in a constant column, which a fit would then amplify.
            centred = np.where(np.ptp(design, axis=0) > 0, design - means, 0.0)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        folded = FoldedDesign(centred, sampling.folds, rng)
        fit = sampling.fit(folded, response.astype(float) - offset, rng)
        self.coef_, self.intercept_ = fit.coef, float(offset - means @ fit.coef)
        self.inclusion_frequencies_, self.size_, self.alpha_ = fit.inclusion, fit.size, fit.alpha
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Return the predicted response for each row of `X`."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_
