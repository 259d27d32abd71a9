"""Contextual gradient descent, and the same descent on a gradient that you supply."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from .checks import Array, Index, count_contexts, repeat_rows
from .feasible import FeasibleSet, check_feasible
from .loop import Settings, run
from .losses import Loss
from .newsvendor import NewsvendorLoss
from .objective import Objective, as_decisions, check_problem
from .parallel import blocks, on_one_thread, progress_bar, run_tasks
from .response import ResponseModel, ResponseObjective, check_response
from .result import Result, join
from .steps import Armijo, StepRule
from .weights import Weights


class PriceOnlyRisesWarning(UserWarning):
    """CGD was run on the newsvendor loss with no penalty on price."""


def cgd(
    loss: Loss,
    weights: Weights,
    z: ArrayLike | None,
    x0: ArrayLike,
    feasible: FeasibleSet | None = None,
    step: StepRule | None = None,
    max_iter: int = 1000,
    tol: float | None = None,
    *,
    response: ResponseModel | None = None,
    keep_path: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Contextual gradient descent (Algorithm 1), for many contexts at once.

    It finds a stable point, which need not be the optimum. With a ``response`` model it follows
    the full gradient instead, and finds a local optimum.

    Parameters
    ----------
    loss : Loss
    weights : Weights
        Fitted on the history.
    z : array of shape (n_contexts, n_context), or None
        The contexts to decide for.
    x0 : array of shape (n_decisions,) or (n_contexts, n_decisions)
        The start, which is projected first. Decisions that move the outcome come first.
    feasible : FeasibleSet, optional
        The default is no constraint.
    step : StepRule, optional
        The default is :class:`Adaptive`.
    max_iter : int
    tol : float, optional
        Stop when the norm of the projected gradient is below this; 0 never stops early. The
        default is 1e-8 of the steepest slope met, which does not depend on units.
    response : ResponseModel, optional
        Fitted on the same history. The loss must have an ``outcome_gradient``.
    keep_path : bool
        Keep every iterate in ``result.path``.
    n_jobs : int, optional
        joblib workers, over blocks of contexts. The result does not depend on it.
    progress : bool, optional
        By default long runs show a bar in a terminal or a notebook.

    Warns
    -----
    PriceOnlyRisesWarning
        For a newsvendor with a free price and no penalty on it, without a response model.

    Examples
    --------
    At a fixed price of 20, stock the quantile (20 - 10) / (20 - 5) of demand:

    >>> from cgdlib import Box, UniformWeights
    >>> weights = UniformWeights().fit([20] * 100, None, range(1, 101))
    >>> result = cgd(NewsvendorLoss(10, 5), weights, None, (20, 0), Box([20, 0], [20, 200]))
    >>> result.x.round(2), result.summary().splitlines()[0]
    (array([[20., 67.]]), '1 converged')
    """
    settings = Settings.checked(step, max_iter, tol, keep_path)
    z, start, feasible = check_descent(loss, weights, z, x0, feasible)
    make: Callable[..., Objective]
    if response is None:
        _warn_if_price_only_rises(loss, feasible, start)
        make = partial(Objective, weights=weights, moving=True)
    else:
        check_response(response, weights)
        make = partial(ResponseObjective, weights=weights, response=response)
    return descend_blocks(
        make, loss, z, start, feasible, settings, weights._block_size(), n_jobs, progress
    )


def check_descent(
    loss: Loss, weights: Weights, z: ArrayLike | None, x0: ArrayLike, feasible: FeasibleSet | None
) -> tuple[Array, Array, FeasibleSet]:
    """The contexts, a start for each, and the feasible set, once they are known to agree."""
    start = as_decisions(x0, "x0")
    feasible = check_feasible(feasible, start.shape[1])
    return *check_problem(loss, weights, z, start, "x0", feasible._n_contexts()), feasible


def descend_blocks(
    make: Callable[..., Objective],
    loss: Loss,
    z: Array,
    start: Array,
    feasible: FeasibleSet,
    settings: Settings,
    block_size: int,
    n_jobs: int | None,
    progress: bool | None,
) -> Result:
    """Descend on the objective that ``make(loss=, z=)`` builds for each block of contexts."""
    tasks = [
        (make, loss._take(rows), z[rows], start[rows], feasible._take(rows), settings)
        for rows in blocks(len(start), block_size)
    ]
    if len(tasks) > 1 and effective_n_jobs(n_jobs) > 1:
        return join(run_tasks(_descend_block, tasks, n_jobs, "descending", progress))
    with progress_bar(len(start), "descending", progress) as bar:
        return join([on_one_thread(_descend_block, *task, bar.update) for task in tasks])


def _descend_block(
    make: Callable[..., Objective],
    loss: Loss,
    z: Array,
    start: Array,
    feasible: FeasibleSet,
    settings: Settings,
    tick: Callable[[float], object] | None = None,
) -> Result:
    objective = make(loss=loss, z=z)
    return run(objective.gradient, objective.value, start, feasible, settings, tick)


def _warn_if_price_only_rises(loss: Loss, feasible: FeasibleSet, start: Array) -> None:
    if not isinstance(loss, NewsvendorLoss) or loss.penalty[0] > 0:
        return
    nudge = np.array([1.0, 0.0])
    if np.any(feasible.project(start + nudge)[:, 0] != feasible.project(start - nudge)[:, 0]):
        warnings.warn(
            "With no penalty on price, CGD can only raise the price: its price gradient, "
            "-min(demand, quantity), is never positive. It stops at the upper bound or where "
            "nothing sells, not at the best price.",
            PriceOnlyRisesWarning,
            stacklevel=3,
        )


def descend(
    gradient: Callable[[Array], ArrayLike],
    x0: ArrayLike,
    feasible: FeasibleSet | None = None,
    step: StepRule | None = None,
    max_iter: int = 1000,
    tol: float | None = None,
    *,
    value: Callable[[Array], ArrayLike] | None = None,
    keep_path: bool = False,
) -> Result:
    """The loop of :func:`cgd` on a known gradient, from one start or several.

    ``gradient`` maps shape (n, n_decisions) to the same shape. ``value`` maps it to (n,), and
    only :class:`Armijo` needs it.

    >>> descend(lambda x: x - 3, [0.0]).x.round(4)
    array([[3.]])
    """
    start = as_decisions(x0, "x0")
    settings = Settings.checked(step, max_iter, tol, keep_path)
    feasible = check_feasible(feasible, start.shape[1])
    if isinstance(step, Armijo) and value is None:
        raise ValueError("value is required with Armijo steps")

    def slope(x: Array, _: Index) -> Array:
        result = np.asarray(gradient(x), dtype=float)
        if result.shape != x.shape:
            raise ValueError(f"gradient must return shape {x.shape}, got {result.shape}")
        return result

    def height(x: Array, _: Index) -> Array:
        assert value is not None
        return np.asarray(value(x), dtype=float).reshape(len(x))

    n = count_contexts(x0=len(start), feasible=feasible._n_contexts())
    return run(slope, height, repeat_rows(start, n), feasible, settings)
