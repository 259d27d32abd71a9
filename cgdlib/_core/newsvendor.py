"""The price-setting newsvendor's loss (Example 5), with the penalty of section 6.2.1."""

import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, Index, as_floats, as_rows, count_contexts, pick
from .losses import Loss
from .sample import Sample


def as_penalty(penalty: ArrayLike) -> Array:
    """Check a penalty, and return it as the pair (λp, λq)."""
    strength = as_floats(penalty, "penalty")
    if strength.shape not in ((), (2,)) or np.any(strength < 0):
        raise ValueError(f"penalty must be one or two non-negative numbers, got {penalty!r}")
    return strength * np.ones(2)


class NewsvendorLoss(Loss):
    r"""Minus the profit of selling at price p with q units in stock, plus an optional penalty.

    .. math::

        l = {} & -p \min(y, q) + c q - s (q - y)^+ \\
               & + \lambda_p (p - p_0)^2 + \lambda_q (q - q_0)^2

    The decision vector is ``(p, q)``. At the kink ``y = q`` the gradient takes ``e = 0`` in
    equation 11.

    Parameters
    ----------
    cost, salvage : float or array of shape (n_contexts,)
        c and s. The salvage value may be negative (a disposal fee) but not above the cost.
    penalty : float or pair, optional
        ``(λp, λq)``.
    anchor : pair or array of shape (n_contexts, 2)
        ``(p0, q0)``; needed with a penalty.

    Examples
    --------
    >>> NewsvendorLoss(cost=10, salvage=5).value([[20, 8], [20, 8]], [5, 12])
    array([-35., -80.])
    """

    def __init__(
        self,
        cost: ArrayLike,
        salvage: ArrayLike = 0.0,
        penalty: ArrayLike | None = None,
        anchor: ArrayLike | None = None,
    ) -> None:
        self.cost = as_rows(cost, "cost", 1)[:, 0]
        self.salvage = as_rows(salvage, "salvage", 1)[:, 0]
        self.penalty = as_penalty(0.0 if penalty is None else penalty)
        if anchor is None and self.penalty.any():
            raise ValueError("anchor is required with a penalty: give (price, quantity)")
        self.anchor = as_rows((0, 0) if anchor is None else anchor, "anchor", 2)
        self._n_contexts()
        cost, salvage = np.broadcast_arrays(self.cost, self.salvage)
        if np.any(salvage > cost):
            row = int(np.argmax(salvage > cost))
            raise ValueError(
                f"salvage ({salvage[row]:g}) is above cost ({cost[row]:g})"
                f"{f' in row {row}' if len(cost) > 1 else ''}: every unsold unit would earn money"
            )

    def value(self, x: ArrayLike, y: ArrayLike) -> Array:
        x, y = self._rows(x, y)
        return self._value(x[:, 0], x[:, 1], np.minimum(y, x[:, 1]))

    def gradient(self, x: ArrayLike, y: ArrayLike) -> Array:
        x, y = self._rows(x, y)
        return self._gradient(x, np.minimum(y, x[:, 1]), y < x[:, 1])

    def outcome_gradient(self, x: ArrayLike, y: ArrayLike) -> Array:
        x, y = self._rows(x, y)
        return (self.salvage - x[:, 0]) * (y < x[:, 1])

    def service_level(self, price: ArrayLike) -> Array:
        """``(p - c) / (p - s)``, or 0 at or below cost: the quantile of demand to stock."""
        price = np.asarray(price, dtype=float)
        margin = np.maximum(price - self.cost, 0)
        return margin / np.where(margin > 0, price - self.salvage, 1)

    def _rows(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        x, y = as_rows(x, "x", 2), as_rows(y, "y", 1)[:, 0]
        count_contexts(x=len(x), y=len(y), loss=self._n_contexts())
        return x, y

    # The loss is linear in the units sold and its gradient in the chance of leftovers,
    # so the same formulas serve one outcome and a weighted mean of outcomes.
    def _profit(self, price: Array, quantity: Array, sold: Array) -> Array:
        return (price - self.salvage) * sold - (self.cost - self.salvage) * quantity

    def _value(self, price: Array, quantity: Array, sold: Array) -> Array:
        value = self.penalty[0] * (price - self.anchor[:, 0]) ** 2 - self._profit(
            price, quantity, sold
        )
        return value + self.penalty[1] * (quantity - self.anchor[:, 1]) ** 2

    def _gradient(self, x: Array, sold: Array, leftover: np.ndarray) -> Array:
        price, quantity = x.T
        in_price = 2 * self.penalty[0] * (price - self.anchor[:, 0]) - sold
        in_quantity = self.cost - price + (price - self.salvage) * leftover
        in_quantity = in_quantity + 2 * self.penalty[1] * (quantity - self.anchor[:, 1])
        return np.column_stack(np.broadcast_arrays(in_price, in_quantity))

    def _mean_value(self, x: Array, sample: Sample) -> Array:
        return self._value(x[:, 0], x[:, 1], self._sales(x[:, 1], sample)[0])

    def _mean_gradient(self, x: Array, sample: Sample) -> Array:
        return self._gradient(x, *self._sales(x[:, 1], sample))

    def _mean_along(self, x: Array, last: Array, sample: Sample) -> Array:
        """Bin the outcomes between the quantities, and get every quantity's sales from sums."""
        flat, (n, size) = sample.flat(), last.shape
        y, step = flat.y.ravel(), (last[:, -1] - last[:, 0]) / max(size - 1, 1)
        position = (y - flat.spread(last[:, 0])) / flat.spread(np.where(step > 0, step, 1e-200))
        first_above = np.clip(np.ceil(position), 0, size).astype(np.intp)
        cell = first_above + flat.spread(np.arange(n) * (size + 1))
        leftover, partial = (
            np.bincount(cell, w, n * (size + 1)).reshape(n, -1)[:, :-1].cumsum(axis=1)
            for w in (flat.weight, flat.weight * y)
        )
        return self._value(x[:, 0], last.T, (partial + last * (1 - leftover)).T).T

    def _entry_values(self, x: Array, sample: Sample) -> Array:
        sold = np.minimum(_demands(sample), sample.spread(x[:, 1]))
        sold *= sample.spread(self.salvage - x[:, 0])
        return sold

    def _entry_outcome_gradients(self, x: Array, sample: Sample) -> Array:
        return sample.spread(self.salvage - x[:, 0]) * (_demands(sample) < sample.spread(x[:, 1]))

    def _n_contexts(self) -> int:
        return count_contexts(
            cost=len(self.cost), salvage=len(self.salvage), anchor=len(self.anchor)
        )

    def _take(self, rows: Index) -> Self:
        if len(self.cost) == len(self.salvage) == len(self.anchor) == 1:
            return self
        other = copy.copy(self)
        other.cost, other.salvage = pick(self.cost, rows), pick(self.salvage, rows)
        other.anchor = pick(self.anchor, rows)
        return other

    def _check(self, n_decisions: int, y: Array) -> None:
        if n_decisions != 2:
            raise ValueError(
                f"NewsvendorLoss has 2 decisions (price, quantity), but x0 or x has {n_decisions}"
            )
        if y.size != len(y):
            raise ValueError(f"NewsvendorLoss needs one demand in each row of y, got {y.shape}")

    @staticmethod
    def _sales(quantity: Array, sample: Sample) -> tuple[Array, Array]:
        """Expected units sold, and the chance that some are left over."""
        if sample.y.ndim > sample.entry_axes:
            sample = sample.with_outcomes(_demands(sample))
        leftover, partial = sample.below(quantity)
        # Weights add up to one only to rounding, which must not give sales a sign.
        sells_out = np.where(np.abs(1 - leftover) < 1e-13, 0, 1 - leftover)
        return partial + quantity * sells_out, leftover


def _demands(sample: Sample) -> Array:
    """The outcomes without the last axis that a one-column ``y`` gives them."""
    return sample.y.reshape(sample.y.shape[: sample.entry_axes])
