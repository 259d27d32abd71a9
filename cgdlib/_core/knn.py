"""Nearest-neighbour weights (equation 6)."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .checks import Array, Index, whole
from .sample import CHUNK, DenseSample, SparseSample, chunks_of
from .weights import DistanceWeights, Samples

_TIE = 1e-11  # distances this close, relatively, are equal


class KNNWeights(DistanceWeights):
    """Weight 1/k on each of the k nearest past rows (equation 6).

    Rows tied for the last places share those places equally, so the weights do not depend on
    the order of the history. A constant column is ignored.

    Parameters
    ----------
    n_neighbors : int, optional
        The number k. The default is the square root of N, rounded up.
    scale : bool
        Standardise each column first. ``False`` is the paper's raw distance.

    Examples
    --------
    >>> KNNWeights(2).fit([0, 1, 3, 9], None, [5, 6, 7, 8]).weights(0.9)
    array([[0.5, 0.5, 0. , 0. ]])
    """

    def __init__(self, n_neighbors: int | None = None, scale: bool = True) -> None:
        self.n_neighbors = n_neighbors
        self.scale = scale

    def _fit(self, points: Array, y: Array) -> None:
        k = int(np.ceil(np.sqrt(len(y)))) if self.n_neighbors is None else self.n_neighbors
        if whole(k, "n_neighbors") > len(y):
            raise ValueError(f"n_neighbors is {k}, but the history has only {len(y)} rows")
        super()._fit(points, y)
        self.n_neighbors_ = int(k)
        self._tree = KDTree(self._points, leafsize=32)

    def _samples(self, points: Array) -> Samples:
        size = max(1, CHUNK // self.n_neighbors_)
        for start in range(0, len(points), size):
            queries = self._standardise(points[start : start + size])
            for rows, sample in self._from_neighbours(queries, *self._search(queries)):
                yield start + rows, sample

    def _follow(self, n_contexts: int) -> Callable[[Array, Index], Samples]:
        """Search again only for contexts that have moved enough to change their neighbours.

        If rows k and k + 1 were a gap apart, then by the triangle inequality no row can enter
        or leave until the query has moved half that gap.
        """
        if n_contexts * self.n_neighbors_ > 64 * CHUNK:
            return super()._follow(n_contexts)
        index = np.zeros((n_contexts, self.n_neighbors_), dtype=np.intp)
        gap = np.zeros(n_contexts)
        searched_at = np.zeros((n_contexts, self._points.shape[1]))

        def samples(points: Array, ids: Index) -> Samples:
            queries = self._standardise(points)
            moved = np.linalg.norm(queries - searched_at[ids], axis=1)
            stale = 2 * moved >= gap[ids]
            if stale.any():
                again = ids[stale]
                index[again], gap[again] = self._search(queries[stale])
                searched_at[again] = queries[stale]
            return self._from_neighbours(queries, index[ids], gap[ids])

        return samples

    def _search(self, queries: Array) -> tuple[Index, Array]:
        """The k nearest rows, and how much farther the next is (0 for a tie)."""
        distance, index = self._tree.query(queries, self.n_neighbors_ + 1)
        gap = np.maximum(distance[:, -1] - distance[:, -2] * (1 + _TIE), 0)
        # Sorted, so that sums do not depend on where a context last searched.
        return np.sort(index[:, :-1], axis=1), gap

    def _from_neighbours(self, queries: Array, index: Index, gap: Array) -> Samples:
        k = self.n_neighbors_
        clear, tied = np.flatnonzero(gap > 0), np.flatnonzero(gap == 0)
        if len(clear):
            for part in chunks_of(np.full(len(clear), k)):
                rows, size = clear[part], len(part) * k
                weight, indptr = np.full(size, 1 / k), np.arange(0, size + 1, k)
                yield rows, SparseSample(weight, index[rows].ravel(), indptr, self.y_)
        if len(tied):
            for part in self._dense_chunks(len(tied)):
                distance = cdist(queries[tied[part]], self._points)
                yield tied[part], DenseSample(share_places(distance, k), self.y_)

    def _default_grid(self, n_rows: int) -> dict[str, list]:
        return {"n_neighbors": [k for k in (5, 10, 20, 40, 80, 160) if k <= n_rows] or [1]}


def share_places(distance: Array, k: int) -> Array:
    """1 for each of the k nearest rows, with the last places split among rows that tie."""
    last = np.partition(distance, k - 1, axis=1)[:, k - 1, None]
    nearer = distance < last * (1 - _TIE)
    level = ~nearer & (distance <= last * (1 + _TIE))
    return nearer + level * ((k - nearer.sum(axis=1)) / level.sum(axis=1))[:, None]
