"""Stable points (Definition 2) by repeated minimisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, Index, count_contexts, positive, repeat_rows, whole
from .._core.descent import check_descent
from .._core.feasible import FeasibleSet, check_feasible
from .._core.loop import Oracle, Settings, run
from .._core.losses import Loss
from .._core.objective import Objective, as_decisions
from .._core.steps import Adaptive
from .._core.weights import Weights, collect

_INNER = Settings(Adaptive(resolution=1e-11), 2000, None, False)


@dataclass(frozen=True)
class StablePoint:
    """The end of a repeated minimisation, for each start or context.

    Attributes
    ----------
    x : ndarray of shape (n, n_decisions)
    residual : ndarray
        Distance from ``x`` to the best response to ``x``; zero at a stable point.
    status : ndarray of str
        ``"converged"``, ``"cycle"``, ``"diverged"`` or ``"max_iter"``.
    period : ndarray of int
        Length of the cycle, or 0.
    path : ndarray of shape (n_rounds + 1, n, n_decisions)
    """

    x: Array
    residual: Array
    status: np.ndarray
    period: Index
    path: Array


def stable_point(
    gradient: Callable[[Array, Array], Array],
    x0: ArrayLike,
    feasible: FeasibleSet | None = None,
    max_iter: int = 100,
    tol: float = 1e-7,
) -> StablePoint:
    """Freeze a known law at the current decision, minimise, and repeat.

    ``gradient(x, at)`` is the expected gradient of the loss at the rows of ``x`` when outcomes
    follow the law of the rows of ``at``. Each minimisation is local, so it is exact for a convex
    loss. ``tol`` is relative to the size of the feasible set.

    >>> stable_point(lambda x, at: x - (1 + at / 2), [0.0]).x.round(4)
    array([[2.]])
    """
    start = as_decisions(x0, "x0")
    feasible = check_feasible(feasible, start.shape[1])
    start = repeat_rows(start, count_contexts(x0=len(start), feasible=feasible._n_contexts()))

    def freeze(at: Array, _: Index) -> Oracle:
        return lambda x, ids: gradient(x, at[ids])

    return _repeat(freeze, start, feasible, max_iter, tol)


def stable_point_from_data(
    loss: Loss,
    weights: Weights,
    z: ArrayLike | None,
    x0: ArrayLike,
    feasible: FeasibleSet | None = None,
    max_iter: int = 100,
    tol: float = 1e-7,
) -> StablePoint:
    """The same, with fitted weights frozen in place of the law.

    Weights that jump can leave no exact stable point. The result is then a short cycle.
    """
    z, start, feasible = check_descent(loss, weights, z, x0, feasible)

    def freeze(at: Array, contexts: Index) -> Oracle:
        def gradient(x: Array, ids: Index) -> Array:
            part = Objective(loss._take(contexts[ids]), weights, z[contexts[ids]])
            samples = part.samples(at[ids], np.arange(len(ids)))
            return collect(
                samples, lambda rows, s: part.loss._take(rows)._mean_gradient(x[rows], s)
            )

        return gradient

    return _repeat(freeze, start, feasible, max_iter, tol)


def _repeat(
    freeze: Callable[[Array, Index], Oracle],
    start: Array,
    feasible: FeasibleSet,
    max_iter: int,
    tol: float,
) -> StablePoint:
    x, n = np.array(feasible.project(start)), len(start)
    close = positive(tol, "tol") * np.linalg.norm(feasible._extent(x), axis=1)
    status, period = np.full(n, "max_iter", dtype="U9"), np.zeros(n, dtype=np.intp)
    residual, path, ids = np.zeros(n), [x.copy()], np.arange(n)
    for remaining in range(whole(max_iter, "max_iter"), -1, -1):
        gradient = freeze(x[ids], ids)
        response = run(gradient, gradient, x[ids], feasible._take(ids), _INNER)
        # Distances from the response to this iterate, the one before, and so on.
        back = np.linalg.norm(np.array(path[::-1])[:, ids] - response.x, axis=2)
        residual[ids] = back[0]
        revisits = back < np.minimum(close[ids], 1e-3 * back[0])
        ended = np.select(
            [
                (response.status == "diverged") | (back[0] > 1e16 * close[ids]),
                back[0] < close[ids],
                revisits.any(axis=0),
            ],
            ["diverged", "converged", "cycle"],
            "max_iter",
        )
        status[ids], period[ids] = ended, (ended == "cycle") * (revisits.argmax(axis=0) + 1)
        going = ended == "max_iter"
        ids = ids[going]
        if not remaining or not len(ids):
            break
        x[ids] = response.x[going]
        path.append(x.copy())
    if len(path) > 10:
        # Moves that have stopped shrinking and lead ever farther away will not settle.
        recent = np.array(path[-11:])[:, ids]
        moves = np.linalg.norm(np.diff(recent, axis=0), axis=2)
        away = np.diff(np.linalg.norm(recent - path[0][ids], axis=2)[::2], axis=0) > 0
        status[ids[(moves[-1] >= moves[0] * (1 - 1e-6)) & away.all(axis=0)]] = "diverged"
    return StablePoint(x, residual, status, period, np.array(path))
