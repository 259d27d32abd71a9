"""The methods that section 6.3 compares with CGD. Its discretisation is ``cgdlib.grid_search``."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import ensemble, linear_model
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.validation import check_is_fitted

from ._core.checks import Array, Index, as_history, as_rows
from ._core.descent import check_descent, descend_blocks
from ._core.feasible import Box, FeasibleSet
from ._core.kernel import KernelWeights
from ._core.loop import Settings
from ._core.losses import Loss
from ._core.newsvendor import NewsvendorLoss
from ._core.objective import Objective
from ._core.result import Result
from ._core.sample import DenseSample, Sample
from ._core.steps import StepRule
from ._core.weights import collect
from .problems._laws import CensoredNormal, Law, LogNormal, best_decision

__all__ = ["EETO", "ETO", "wsaa_descent"]


class _KernelObjective(Objective):
    """With Gaussian weights, the missing term is the weighted covariance of loss and driver."""

    weights: KernelWeights

    def gradient(self, x: Array, ids: Index) -> Array:
        k, weights = self.weights.n_drivers_, self.weights
        drivers = weights._points[:, :k] * weights._factor[:k] / weights.bandwidth_**2

        def mean(rows: Index, sample: Sample) -> Array:
            assert isinstance(sample, DenseSample)
            loss, total = self.loss._take(ids[rows]), sample.total[:, None]
            gradient = loss._mean_gradient(x[rows], sample)
            weighted = sample.table * loss._entry_values(x[rows], sample)
            centred = weighted.sum(axis=1, keepdims=True) * (sample.table @ drivers) / total
            gradient[:, :k] += (weighted @ drivers - centred) / total
            return gradient

        return collect(self.samples(x, ids), mean)


def wsaa_descent(
    loss: Loss,
    weights: KernelWeights,
    z: ArrayLike | None,
    x0: ArrayLike,
    feasible: FeasibleSet | None = None,
    step: StepRule | None = None,
    max_iter: int = 1000,
    tol: float | None = None,
    *,
    keep_path: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """The paper's GD: descent on the kernel wSAA objective, with the derivative of the weights.

    The arguments, the loop and the code for the weights are those of :func:`cgdlib.cgd`.
    """
    if type(weights) is not KernelWeights or weights.kernel != "gaussian":
        raise ValueError("weights must be Gaussian KernelWeights, which have a derivative")
    settings = Settings.checked(step, max_iter, tol, keep_path)
    z, start, feasible = check_descent(loss, weights, z, x0, feasible)
    make, size = partial(_KernelObjective, weights=weights, moving=True), weights._block_size()
    return descend_blocks(make, loss, z, start, feasible, settings, size, n_jobs, progress)


class _EstimateThenOptimise(BaseEstimator, ABC):
    regressor_: Any

    def fit(self, x: ArrayLike, z: ArrayLike | None, y: ArrayLike) -> Self:
        """Fit the model of demand ``y`` on the price ``x`` and the context ``z``."""
        x, z, y = as_history(x, z, y)
        if x.shape[1] != 1 or y.size != len(y):
            raise ValueError("x and y must each have one column: the price and the demand")
        self.n_context_ = z.shape[1]
        self._fit(x[:, 0], z, y.ravel())
        return self

    def decide(self, loss: NewsvendorLoss, z: ArrayLike | None, feasible: Box) -> Array:
        """The best ``(price, quantity)`` for each context if the fitted model were true."""
        check_is_fitted(self, "regressor_")
        return best_decision(self._law, as_rows(z, "z", self.n_context_), loss, feasible)

    def _predict(self, price: Array, z: Array) -> Array:
        points = np.column_stack([price.ravel(), np.tile(z, (price.size // len(z), 1))])
        return self.regressor_.predict(points).reshape(price.shape)

    @abstractmethod
    def _fit(self, price: Array, z: Array, y: Array) -> None: ...

    @abstractmethod
    def _law(self, price: Array, z: Array) -> Law: ...


class ETO(_EstimateThenOptimise):
    """Estimate, then optimise: least squares with normal noise of one size (section 6.3.2).

    Negative demand counts as zero. With ``log=True`` it regresses log demand on log price, and a
    zero in the history counts as half the smallest positive demand. ``fit(x, z, y)`` learns, and
    ``decide(loss, z, feasible)`` returns a price and an order for each context.

    >>> price = np.arange(10.0, 50)
    >>> ETO().fit(price, None, 100 - 2 * price).decide(NewsvendorLoss(10), None, Box(0, 99)).round()
    array([[30., 40.]])
    """

    def __init__(self, log: bool = False) -> None:
        self.log = log

    def _fit(self, price: Array, z: Array, y: Array) -> None:
        if self.log:
            if price.min() <= 0 or y.max() <= 0:
                raise ValueError("log=True needs positive prices and some positive demand")
            price, y = np.log(price), np.log(np.maximum(y, y[y > 0].min() / 2))
        self.regressor_ = linear_model.LinearRegression().fit(np.column_stack([price, z]), y)
        self.sd_ = max(float(np.std(y - self._predict(price, z))), 1e-9)

    def _law(self, price: Array, z: Array) -> Law:
        if self.log:
            return LogNormal(np.exp(self._predict(np.log(price), z)), self.sd_)
        return CensoredNormal(self._predict(price, z), self.sd_)


class EETO(_EstimateThenOptimise):
    """Expected-value ETO: the regressor with the least cross-validated error, taken as certain.

    The paper chooses with PyCaret. The default ``pool`` here is scikit-learn's linear, quadratic
    and nearest-neighbour regression, a tree, a forest, extra trees and gradient boosting.
    ``name_`` is the one chosen. The methods are those of :class:`ETO`.
    """

    def __init__(self, pool: dict | None = None, cv: int = 3, random_state: int = 0) -> None:
        self.pool = pool
        self.cv = cv
        self.random_state = random_state

    def _fit(self, price: Array, z: Array, y: Array) -> None:
        seed, points = {"random_state": self.random_state}, np.column_stack([price, z])
        pool = self.pool or {
            "linear": linear_model.LinearRegression(),
            "quadratic": make_pipeline(
                StandardScaler(), PolynomialFeatures(2), linear_model.RidgeCV()
            ),
            "kNN": make_pipeline(StandardScaler(), KNeighborsRegressor(10)),
            "tree": DecisionTreeRegressor(min_samples_leaf=10, **seed),
            "forest": ensemble.RandomForestRegressor(30, min_samples_leaf=3, **seed),
            "extra trees": ensemble.ExtraTreesRegressor(30, min_samples_leaf=3, **seed),
            "boosting": ensemble.HistGradientBoostingRegressor(max_leaf_nodes=8, **seed),
        }
        folds = KFold(self.cv, shuffle=True, **seed)
        score = partial(cross_val_score, X=points, y=y, cv=folds, scoring="neg_mean_squared_error")
        self.name_ = max(pool, key=lambda name: score(pool[name]).mean())
        self.regressor_ = clone(pool[self.name_]).fit(points, y)

    def _law(self, price: Array, z: Array) -> Law:
        return CensoredNormal(self._predict(price, z), 0.0)
