"""Kernel weights (equations 7 and 8) and their local linear correction."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import factorial

from .checks import Array, Index, column_scales, positive
from .knn import share_places
from .sample import CHUNK, DenseSample
from .weights import DistanceWeights, Samples

_KERNELS = ("gaussian", "uniform", "triangular")
# 16 terms of the series give exp(t) to rounding error for |t| <= 0.75.
_TERMS, _REACH = 16, 0.75


class KernelWeights(DistanceWeights):
    """Weights proportional to a kernel of the distance d (equation 7).

    The weights never underflow. A query far from the history, or with no row inside a uniform
    or triangular kernel, puts all its weight on the nearest row, shared equally among ties.
    A constant column is ignored.

    Parameters
    ----------
    bandwidth : float, optional
        The width h. The default is Scott's rule, widened for the two compact kernels to the same
        variance.
    kernel : {"gaussian", "uniform", "triangular"}
        ``exp(-d² / (2 h²))``, ``d <= h`` or ``max(0, 1 - d / h)``.
    scale : bool
        Standardise each column first. ``False`` is the paper's raw distance.

    Examples
    --------
    >>> model = KernelWeights(2.0, "triangular", scale=False).fit([0, 1, 5], None, [1, 2, 3])
    >>> model.weights([0, 100]).round(2)
    array([[0.67, 0.33, 0.  ],
           [0.  , 0.  , 1.  ]])
    """

    def __init__(
        self, bandwidth: float | None = None, kernel: str = "gaussian", scale: bool = True
    ) -> None:
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.scale = scale

    def _fit(self, points: Array, y: Array) -> None:
        if self.kernel not in _KERNELS:
            raise ValueError(f"kernel must be one of {_KERNELS}, got {self.kernel!r}")
        super()._fit(points, y)
        h = self._scott() if self.bandwidth is None else positive(self.bandwidth, "bandwidth")
        self.bandwidth_ = h
        # -|q - p|²/2 = [q, 1, -|q|²/2] · [p, -|p|²/2, 1]: all exponents in one matrix product.
        with np.errstate(over="ignore"):
            scaled = self._points / h
            self._lifted = np.vstack([scaled.T, -0.5 * (scaled**2).sum(axis=1), np.ones(len(y))])
        # That product cancels digits when the rows are very many bandwidths apart.
        self._can_lift = bool(self._lifted[-2].min() > -1e4)

    def _scott(self) -> float:
        n, p = len(self._points), max(1, int(np.count_nonzero(self._factor)))
        spread = np.sqrt(self._points.var(axis=0).sum() / p) or 1.0
        widen = {"gaussian": 1, "uniform": p + 2, "triangular": (p + 2) * (p + 3) / (p + 1)}
        return float(spread * np.sqrt(widen[self.kernel]) * n ** (-1 / (p + 4)))

    def _samples(self, points: Array) -> Samples:
        queries = self._standardise(points)
        for rows in self._dense_chunks(len(points)):
            yield rows, self._adjust(self._kernel(queries[rows]), queries[rows])

    def _block_size(self) -> int:
        return int(np.clip(4 * CHUNK // len(self.y_), 16, super()._block_size()))

    def _follow(self, n_contexts: int) -> Callable[[Array, Index], Samples]:
        """Avoid the exponentials, which are most of the cost, while a context stays nearby.

        Moving the one driver by δ bandwidths multiplies row i's Gaussian by exp(δ xⁱ), up to a
        common factor. For a short move, that series is one small matrix product for all rows.
        """
        usable = self.kernel == "gaussian" and self._can_lift and self.n_drivers_ == 1
        if not usable:
            return super()._follow(n_contexts)
        widest = np.abs(self._lifted[0]).max() or 1.0
        series = np.vander(self._lifted[0] / widest, _TERMS, True) / factorial(range(_TERMS))
        series = np.ascontiguousarray(series.T)
        kept, kept_at = np.empty((n_contexts, len(self.y_))), np.full(n_contexts, np.inf)

        def samples(points: Array, ids: Index) -> Samples:
            queries = self._standardise(points)
            position = queries[:, 0] * (widest / self.bandwidth_)
            stale = ~(np.abs(position - kept_at[ids]) <= _REACH)
            if stale.any():
                kept[ids[stale]] = self._kernel(queries[stale]).table
                kept_at[ids[stale]] = position[stale]
            powers = np.vander(position - kept_at[ids], _TERMS, True)
            for rows in self._dense_chunks(len(ids)):
                table = powers[rows] @ series
                table *= kept[rows[0] : rows[-1] + 1] if len(ids) == n_contexts else kept[ids[rows]]
                kernel = DenseSample(table, self.y_, table @ self._lifted[-1])
                yield rows, self._adjust(kernel, queries[rows])

        return samples

    def _adjust(self, kernel: DenseSample, queries: Array) -> DenseSample:
        return kernel

    def _kernel(self, queries: Array) -> DenseSample:
        if self.kernel != "gaussian" or not self._can_lift:
            return DenseSample(self._from_distances(queries), self.y_)
        scaled = queries / self.bandwidth_
        lifted = np.column_stack([scaled, np.ones(len(scaled)), -0.5 * (scaled**2).sum(axis=1)])
        table = lifted @ self._lifted
        np.exp(table, out=table)
        total = table @ self._lifted[-1]
        far = total < 1e-100
        if far.any():
            table[far] = self._from_distances(queries[far])
            total[far] = table[far].sum(axis=1)
        return DenseSample(table, self.y_, total)

    def _from_distances(self, queries: Array) -> Array:
        distance, h = cdist(queries, self._points), self.bandwidth_
        with np.errstate(over="ignore"):
            if self.kernel == "gaussian":
                excess = distance**2 - distance.min(axis=1, keepdims=True) ** 2
                return np.exp(-0.5 * excess / h / h)
            if self.kernel == "uniform":
                table = (distance <= h * (1 + 1e-12)).astype(float)
            else:
                table = np.maximum(1 - distance / h, 0)
        empty = ~table.any(axis=1)
        table[empty] = share_places(distance[empty], 1)
        return table

    def _default_grid(self, n_rows: int) -> dict[str, list]:
        return {"bandwidth": [self._scott() * f for f in (0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 4.0)]}


class LocalLinearWeights(KernelWeights):
    """Weights of a locally weighted linear regression of y on ``[x, z]``.

    They reproduce a linear trend exactly, which removes the kernel's bias at the edge of the
    data. They sum to one but can be negative. Along a direction in which the neighbours do not
    vary there is no correction. The parameters are those of :class:`KernelWeights`; the
    default bandwidth is twice as wide, since a slope needs more rows than a level.

    Examples
    --------
    >>> LocalLinearWeights().fit([0, 1, 2], None, [0, 10, 20]).predict(3).round(3)
    array([30.])
    """

    def _scott(self) -> float:
        return 2 * super()._scott()

    def _adjust(self, kernel: DenseSample, queries: Array) -> DenseSample:
        weight = kernel.table / kernel.total[:, None]
        centre = weight @ self._points
        spread = column_scales(self._points)
        offset = (self._points - centre[:, None]) / spread
        covariance = (offset * weight[..., None]).transpose(0, 2, 1) @ offset
        variance, axes = np.linalg.eigh(covariance)
        inverse = np.where(variance > 1e-9, 1 / np.maximum(variance, 1e-9), 0)
        along = np.einsum("bij,bi->bj", axes, (queries - centre) / spread) * inverse
        slope = np.einsum("bij,bj->bi", axes, along)
        return DenseSample(weight * (1 + (offset @ slope[..., None])[..., 0]), self.y_)
