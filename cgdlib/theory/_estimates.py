"""Estimates of ε and ζ from data, and the check that section 6.2.1 suggests."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from .._core.checks import Array, as_history, as_rows, column_scales, fraction, repeat_rows, whole
from .._core.descent import cgd
from .._core.feasible import Box, FeasibleSet
from .._core.losses import Loss
from .._core.newsvendor import NewsvendorLoss
from .._core.objective import as_decisions, contextual_gradient, wsaa_objective
from .._core.response import ResponseModel, ResponseObjective
from .._core.weights import UniformWeights, Weights
from ._constants import Constants, newsvendor_modulus

History = tuple[ArrayLike, ArrayLike | None, ArrayLike]


@dataclass(frozen=True)
class Estimate:
    """A ``value`` with an interval from ``low`` to ``high``."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        spec = spec or ".2g"
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"

    def __str__(self) -> str:
        return format(self)


class _Polynomial(BaseEstimator):
    """Least squares on all terms up to the second degree, and higher powers of the drivers.

    The bootstrap fits it hundreds of times, which a scikit-learn pipeline makes slow.
    """

    def __init__(self, n_drivers: int, degree: int) -> None:
        self.n_drivers = n_drivers
        self.degree = degree

    def _terms(self, points: Array) -> Array:
        t = (points - self._centre) / self._scale
        i, j = np.triu_indices(t.shape[1])
        keep = ((j >= self.n_drivers) | (self.degree > 1)) & ((i < self.n_drivers) | (j[-1] < 12))
        powers = [t[:, : self.n_drivers] ** d for d in range(3, self.degree + 1)]
        return np.column_stack([np.ones(len(t)), t, t[:, i[keep]] * t[:, j[keep]], *powers])

    def fit(self, points: Array, y: Array) -> Self:
        self._centre, self._scale = points.mean(axis=0), column_scales(points)
        terms = self._terms(points)
        if len(y) < 3 * terms.shape[1]:
            raise ValueError(f"the history needs at least {3 * terms.shape[1]} rows, got {len(y)}")
        self._coef = np.linalg.lstsq(terms.T @ terms, terms.T @ y, rcond=1e-10)[0]
        return self

    def predict(self, points: Array) -> Array:
        return self._terms(points) @ self._coef


def _stand_in(x: Array, z: Array, y: Array, degree: int) -> ResponseModel:
    mean, scale = _Polynomial(x.shape[1], whole(degree, "degree")), _Polynomial(x.shape[1], 1)
    return ResponseModel(mean, scale, cv=None).fit(x, z if z.size else None, y)


def _choose_degree(x: Array, z: Array, y: Array) -> int:
    """The degree in x, from 1 to 5, with the lowest Bayesian information criterion."""
    points, y, scores = np.hstack([x, z]), y.reshape(len(y), -1), []
    for degree in range(1, 6):
        model = _Polynomial(x.shape[1], degree).fit(points, y)
        squares = ((y - model.predict(points)) ** 2).mean(axis=0) + 1e-20 * y.var() + 1e-300
        scores.append(len(y) * np.log(squares).sum() + model._coef.size * np.log(len(y)))
    return int(np.argmin(scores)) + 1


def _one_context(context: ArrayLike | None, z: Array) -> Array:
    if context is None:
        return z.mean(axis=0, keepdims=True)
    row = as_rows(context, "context", z.shape[1])
    if len(row) != 1:
        raise ValueError(f"context must be one row, got {len(row)}")
    return row


def estimate_epsilon(
    history: History,
    context: ArrayLike | None = None,
    *,
    degree: int | None = None,
    level: float = 0.9,
    n_boot: int = 100,
    random_state: int = 0,
) -> Estimate:
    """The sensitivity ε of Assumption 2 at one context (by default the mean one).

    We fit ``y = μ(x, z) + σ(x, z) u`` with polynomials, of ``degree`` in x (by default chosen
    by BIC). The law then moves at the rate ``E|∂μ + ∂σ u|``, which is its Wasserstein speed for a
    scalar outcome and an upper bound otherwise. The estimate is the highest rate over the middle
    80% of past decisions. The interval is from a simultaneous bootstrap band at one degree more
    than BIC chose. It allows for noise, but not for abrupt responses or hidden confounders.
    """
    x, z, y = as_history(*history)
    if np.any(np.ptp(x, axis=0) == 0):
        raise ValueError("x has a constant column, so the history cannot show a response to it")
    rng, row = np.random.default_rng(random_state), _one_context(context, z)
    inner = np.clip(x, *np.quantile(x, [0.1, 0.9], axis=0))
    inner = inner[np.argsort(inner[:, 0])[np.linspace(0, len(x) - 1, 15).astype(int)]]
    points = np.hstack([inner, repeat_rows(row, len(inner))])

    def rates(rows: np.ndarray, degree: int) -> Array:
        model = _stand_in(x[rows], z[rows], y[rows], degree)
        slopes = model._with_slopes(points)[1].reshape(2, x.shape[1], len(points), 1, -1)
        some = model.residuals_.reshape(len(y), -1)[:: max(1, len(y) // 500)]
        jacobian = slopes[0] + slopes[1] * some
        steepest = np.linalg.eigh(np.einsum("apij,bpij->pab", jacobian, jacobian))[1][..., -1]
        return np.linalg.norm(np.einsum("apij,pa->pij", jacobian, steepest), axis=2).mean(axis=1)

    chosen = _choose_degree(x, z, y) if degree is None else degree
    wider, everyone = chosen + (degree is None), np.arange(len(y))
    value, rate = float(rates(everyone, chosen).max()), rates(everyone, wider)
    draws = (rng.integers(len(y), size=len(y)) for _ in range(whole(n_boot, "n_boot", 10)))
    error = np.array([rates(rows, wider) for rows in draws]) - rate
    spread = np.sqrt((error**2).mean(axis=0)) + 1e-300
    width = spread * np.quantile(np.abs(error / spread).max(axis=1), fraction(level, "level"))
    low, high = float((rate - width).max()), float((rate + width).max())
    return Estimate(value, min(max(low, 0.0), value), max(high, value))


def estimate_zeta(
    loss: Loss,
    weights: Weights,
    history: History,
    decisions: ArrayLike,
    context: ArrayLike | None = None,
    *,
    degree: int | None = None,
    level: float = 0.9,
    n_boot: int = 60,
    random_state: int = 0,
) -> Estimate:
    """The largest error ζ of the contextual gradient over the rows of ``decisions``.

    The polynomial model of :func:`estimate_epsilon` stands in for the truth. We draw new outcomes
    from it, refit the weights and measure their error, so bias counts as well as noise. The value
    is the median over draws, and the interval holds ``level`` of them.
    """
    x, z, y = as_history(*history)
    rng, at = np.random.default_rng(random_state), as_decisions(decisions, "decisions")
    degree = _choose_degree(x, z, y) if degree is None else degree
    model, row = _stand_in(x, z, y, degree), _one_context(context, z)
    past, new = (z, row) if z.size else (None, None)
    loss._check(at.shape[1], y)
    plain = UniformWeights().fit(x, past, y)
    truth = ResponseObjective(loss, plain, repeat_rows(row, len(at)), model)
    expected = truth.frozen_gradient(at, np.arange(len(at)))
    centre, size = model._at(np.hstack([x, z]))
    errors = []
    for _ in range(whole(n_boot, "n_boot", 10)):
        drawn = centre + size * model.residuals_[rng.integers(len(y), size=len(y))]
        estimate = contextual_gradient(loss, clone(weights).fit(x, past, drawn), new, at)
        errors.append(np.linalg.norm(estimate - expected, axis=1).max())
    tail = (1 - fraction(level, "level")) / 2
    return Estimate(*np.quantile(errors, [0.5, tail, 1 - tail]).tolist())


@dataclass(frozen=True)
class Diagnosis:
    """Whether CGD can be expected to work. Print it for a report.

    Attributes
    ----------
    gamma : float
    epsilon : Estimate
    zeta : Estimate
    x : ndarray
        Where CGD stopped; ``zeta`` is its error there.
    objective : float
        The wSAA objective at ``x``.
    gap_bound : float or None
        ``(ε L2 + ζ)² / (2γ)`` at the upper ends of both intervals. None if the loss is not
        strongly convex or CGD did not converge.
    promising : bool
        Whether that bound is within the tolerance.
    """

    gamma: float
    epsilon: Estimate
    zeta: Estimate
    x: Array
    objective: float
    gap_bound: float | None
    promising: bool

    def __str__(self) -> str:
        facts = f"γ = {self.gamma:.2g}, ε = {self.epsilon}, ζ = {self.zeta}"
        if self.gap_bound is None:
            why = "the loss is not strongly convex" if self.gamma <= 0 else "CGD did not converge"
            return f"{facts}\nNo guarantee: {why}."
        share = self.gap_bound / max(abs(self.objective), 1e-300)
        verdict = "Promising" if self.promising else "No useful guarantee"
        return f"{facts}\n{verdict}: the gap should be at most {share:.0%} of the objective."


def diagnose(
    loss: Loss,
    weights: Weights,
    history: History,
    context: ArrayLike | None,
    x0: ArrayLike,
    feasible: FeasibleSet | None,
    *,
    gamma: float | None = None,
    l2: float | None = None,
    tolerance: float = 0.1,
    random_state: int = 0,
) -> Diagnosis:
    """Can I expect CGD to work on my problem, in this context?

    It runs CGD, estimates ε and ζ, and compares the bound on the optimality gap with
    ``tolerance`` times the objective. For a :class:`~cgdlib.NewsvendorLoss` on a box, ``gamma``
    and ``l2`` are worked out; for any other loss you must give them.
    """
    if isinstance(loss, NewsvendorLoss) and isinstance(feasible, Box):
        gamma = newsvendor_modulus(loss.penalty) if gamma is None else gamma
        l2 = float(feasible.upper[:, 0].max() - loss.salvage.min()) if l2 is None else l2
    if gamma is None or l2 is None:
        raise ValueError("gamma and l2 are required for this loss and feasible set")
    fitted = clone(weights).fit(*history)
    result = cgd(loss, fitted, context, x0, feasible)
    epsilon = estimate_epsilon(history, context, random_state=random_state)
    zeta = estimate_zeta(loss, weights, history, result.x, context, random_state=random_state)
    objective, bound = float(wsaa_objective(loss, fitted, context, result.x)[0]), None
    if gamma > 0 and result.converged.all():
        bound = Constants(gamma=gamma, epsilon=epsilon.high, l2=l2).limiting_gap(zeta.high)
    promising = bound is not None and bound <= tolerance * abs(objective)
    return Diagnosis(gamma, epsilon, zeta, result.x[0], objective, bound, promising)
