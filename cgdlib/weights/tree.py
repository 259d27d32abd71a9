"""Weights from a regression tree (equation 9)."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.tree import DecisionTreeRegressor

from .._checks import Array, Index
from .._fast.forest import LeafRanges
from .._fast.leaves import LeafTable
from .._fast.sample import Follower, Samples
from .._precision import SinglePrecision, well_scaled
from .builtin import BuiltInWeights

_LEAF_SIZES_TO_TRY = [5, 10, 20, 40, 80]


def equation_9(leaf_of_row: Index, n_nodes: int) -> sparse.csr_array:
    """For a query in each leaf of a tree: 1 for the rows in that leaf, over how many they are."""
    size = np.bincount(leaf_of_row, minlength=n_nodes)
    rows = np.argsort(leaf_of_row, kind="stable").astype(np.int32)
    entries = 1 / size[leaf_of_row[rows]], rows, np.append(0, size).cumsum().astype(np.int32)
    return sparse.csr_array(entries, shape=(n_nodes, len(leaf_of_row)))


class LeafWeights(BuiltInWeights):
    """Weights from the leaves of one tree or of several."""

    regressor_class: Any
    regressor_settings: tuple[str, ...]

    def fit(self, x: ArrayLike, z: ArrayLike | None, y: ArrayLike) -> Self:
        super().fit(x, z, y)
        points = np.hstack([self.x_, self.z_])
        self._single = SinglePrecision(points)
        target = well_scaled(self.y_.ravel() if self.y_.size == len(self.y_) else self.y_)
        # A subclass may have parameters of its own, which the regressor must not be given.
        regressor = self.regressor_class()
        settings = {name: getattr(self, name) for name in self.regressor_settings}
        single = self._single(points)
        self.estimator_ = regressor.set_params(**settings).fit(single, target)
        self._trees = getattr(self.estimator_, "estimators_", [self.estimator_])
        tables = [equation_9(t.tree_.apply(single), t.tree_.node_count) for t in self._trees]
        self._table = LeafTable(tables, self.y_)
        self._ranges = None
        if self.n_drivers_ == 1 and len(self._trees) > 1:
            self._ranges = LeafRanges([tree.tree_ for tree in self._trees], self._table)
        return self

    def leaves(self, queries: Array) -> Index:
        """The leaf of each query in each tree: the paper's R(x, z)."""
        single = self._single(queries)
        return np.array([tree.tree_.apply(single) for tree in self._trees]).T

    def tree_weights(self, queries: Array) -> sparse.csr_array:
        """Equation 9, added up over the trees."""
        return self._table.add_up(self.leaves(queries))

    def fast_rows(self, queries: Array) -> Samples:
        return self._table.samples(self.leaves, queries, merged=False)

    def fast_outcomes(self, queries: Array) -> Samples:
        return self._table.samples(self.leaves, queries, merged=True)

    def fast_follower(self, n_contexts: int) -> Follower | None:
        return self._ranges.follower(self._single, n_contexts) if self._ranges else None


class TreeWeights(LeafWeights):
    """Equal weight on every past row in the query's leaf of a CART tree (equation 9).

    Parameters
    ----------
    min_samples_leaf, max_depth, max_features, min_samples_split, random_state
        As for scikit-learn's ``DecisionTreeRegressor``.

    Attributes
    ----------
    estimator_ : DecisionTreeRegressor
        Fitted on the columns ``[x, z]``. scikit-learn's trees work in single precision, so a
        column whose values it could not tell apart is centred and scaled first, and so is ``y``.

    Examples
    --------
    >>> TreeWeights(min_samples_leaf=2).fit([1, 2, 8, 9], None, [5, 5, 0, 0]).weights(3)
    array([[0.5, 0.5, 0. , 0. ]])
    """

    regressor_class = DecisionTreeRegressor
    regressor_settings = (
        "min_samples_leaf",
        "max_depth",
        "max_features",
        "min_samples_split",
        "random_state",
    )

    def __init__(
        self,
        min_samples_leaf: int = 10,
        max_depth: int | None = None,
        max_features: float | str | None = None,
        min_samples_split: int = 2,
        random_state: int | None = 0,
    ) -> None:
        self.min_samples_leaf = min_samples_leaf
        self.max_depth = max_depth
        self.max_features = max_features
        self.min_samples_split = min_samples_split
        self.random_state = random_state

    def equation(self, queries: Array) -> Array:
        return self.tree_weights(queries).toarray()

    def default_grid(self, x: Array, z: Array, y: Array, n_rows: int) -> dict[str, list]:
        return {"min_samples_leaf": _LEAF_SIZES_TO_TRY}
