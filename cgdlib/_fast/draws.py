"""Drawing past rows by their weights."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from .._checks import Array, Index, Mask
from .sample import Sample, Samples, SparseSample

# So many rows, drawn for the queries of numbered contexts. Their plain mean is unbiased.
Sampler = Callable[[Array, Index, int, Generator], Samples]
_MOST_CELLS, _CELL_ROWS = 256, 16
_ROUNDING = 1e-12
_TRIES = (2, 16, 128)  # proposals for each row that is wanted, in each round


def draw(sample: Sample, size: int, rng: Generator, y: Array) -> SparseSample:
    """From weights that are all at hand. A negative one is drawn by its size and keeps its sign."""
    flat = sample.flat()
    running = np.append(0, np.abs(flat.weight)).cumsum()
    before, total = running[flat.indptr[:-1], None], np.diff(running[flat.indptr])[:, None]
    entries = running.searchsorted(before + total * rng.random((len(flat), size)), "right") - 1
    entries = entries.clip(flat.indptr[:-1, None], flat.indptr[1:, None] - 1)
    return _batches(flat.index[entries], np.sign(flat.weight[entries]) * total / size, y)


def _batches(rows: np.ndarray, weight: Array, y: Array) -> SparseSample:
    starts = np.arange(0, rows.size + 1, rows.shape[1])
    return SparseSample(weight.ravel(), rows.ravel(), starts, y)


class Kernel(Protocol):
    """What the sampler needs of kernel weights."""

    kernel: str
    bandwidth_: float
    y_: Array

    def standardise(self, points: Array) -> Array: ...

    def weighted_rows(self, queries: Array) -> Samples: ...


def _rising(values: Array) -> Index:
    """A stable ``argsort``, by two of NumPy's unstable sorts, which are faster even together.

    The first leaves equal values in an order that depends on the processor. The second mends that.
    """
    values, n = np.ascontiguousarray(values), len(values)
    order = np.argsort(values)
    rank = np.append(0, np.diff(values[order]) > 0).cumsum()
    return np.sort(rank * n + order) % n


class Cells:
    """The past rows in cells of similar drivers, with a box round each."""

    def __init__(self, points: Array, n_drivers: int) -> None:
        drivers, n = points[:, :n_drivers], len(points)
        self.order = _rising(drivers[:, 0]) if n_drivers == 1 else KDTree(drivers).indices
        self.drivers = drivers.take(self.order, axis=0)
        self.contexts = points[:, n_drivers:]  # these stay in the history's order, to save a copy
        self.squares = np.einsum("ij,ij->i", self.contexts, self.contexts)
        self.edges = np.append(np.arange(0, n, max(_CELL_ROWS, n // _MOST_CELLS)), n)
        self.low = np.minimum.reduceat(self.drivers, self.edges[:-1])
        self.high = np.maximum.reduceat(self.drivers, self.edges[:-1])


class KernelSampler:
    """Exact draws by rejection, at a cost for each step that grows only as log N.

    A context does not move, so its own part of each row's kernel is worked out once. A step then
    picks a cell by the most that its rows could weigh, a row in it by that part, and accepts the
    row with the ratio of its true weight to that bound.
    """

    def __init__(self, weights: Kernel, cells: Cells, queries: Array) -> None:
        self.weights, self.cells, self.n_drivers = weights, cells, cells.drivers.shape[1]
        self.z = weights.standardise(queries)[:, self.n_drivers :]
        self.gaussian, self.width = weights.kernel == "gaussian", weights.bandwidth_
        self.running = np.zeros((len(queries), len(cells.order) + 1))
        for z, running in zip(self.z, self.running):
            squares = cells.contexts @ (-2 * z)
            squares += cells.squares
            squares += -squares.min() if self.gaussian else z @ z
            np.cumsum(self._kernel(squares).take(cells.order), out=running[1:])
        self.at_edges = self.running[:, cells.edges]
        self.mass = np.diff(self.at_edges)

    def _kernel(self, squares: Array) -> Array:
        if self.gaussian:
            return np.exp(squares * (-0.5 / self.width**2))
        share = np.sqrt(np.maximum(squares, 0)) / self.width
        flat = self.weights.kernel == "uniform"
        return np.asarray(share <= 1 if flat else np.maximum(1 - share, 0), dtype=float)

    def __call__(self, queries: Array, ids: Index, size: int, rng: Generator) -> Samples:
        x, left = self.weights.standardise(queries)[:, None, : self.n_drivers], np.arange(len(ids))
        for tries in _TRIES:
            rows, accepted = self._propose(x[left], ids[left], tries * size, rng)
            so_far = accepted.cumsum(axis=1)
            if (full := so_far[:, -1] >= size).any():
                first = accepted & (so_far <= size) & full[:, None]
                drawn = self.cells.order[rows[first]].reshape(-1, size)
                yield left[full], _batches(drawn, np.full(drawn.shape, 1 / size), self.weights.y_)
            if not len(left := left[~full]):
                return
        for chunk, sample in self.weights.weighted_rows(queries[left]):  # far from the history
            yield left[chunk], draw(sample, size, rng, self.weights.y_)

    def _propose(self, x: Array, ids: Index, count: int, rng: Generator) -> tuple[Index, Mask]:
        cells, (for_cell, for_row, to_accept) = self.cells, rng.random((3, len(ids), count))
        gaps = (np.maximum(np.maximum(cells.low - x, x - cells.high), 0) ** 2).sum(axis=2)
        bound = self._kernel(gaps) if self.gaussian else gaps <= self.width**2
        totals = (self.mass[ids] * bound).cumsum(axis=1)
        cell, rows = np.empty((2, len(ids), count), np.intp)
        for i, context in enumerate(ids):
            cell[i] = totals[i, :-1].searchsorted(for_cell[i] * totals[i, -1], "right")
            place = self.at_edges[context, cell[i]] + for_row[i] * self.mass[context, cell[i]]
            rows[i] = self.running[context, 1:-1].searchsorted(place, "right")
        squares = ((cells.drivers[rows] - x) ** 2).sum(axis=2)
        if self.gaussian:
            true, most = self._kernel(squares), bound[np.arange(len(ids))[:, None], cell]
        else:
            apart = ((cells.contexts[cells.order[rows]] - self.z[ids, None]) ** 2).sum(axis=2)
            true, most = self._kernel(squares + apart), self._kernel(apart)
        # Below the rounding of the running sum, the masses cannot be trusted.
        sound = totals[:, -1:] > _ROUNDING * self.running[ids, -1:] * bound.max(
            axis=1, keepdims=True
        )
        return rows, sound & (to_accept * most < true)
