"""Following contexts through a forest while their one driver moves.

A context stays in its leaf until the driver leaves that leaf's range. Most steps of a descent are
short, so few trees need to be walked again.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import Array, Index
from .leaves import LeafTable
from .sample import Follower, Samples

_DRIVER = 0  # its column
_NO_CHILD = -1  # how scikit-learn marks a leaf


class LeafRanges:
    """For each node of some trees, the range ``low < driver <= high`` of the queries in it."""

    def __init__(self, trees: Sequence[Any], table: LeafTable) -> None:
        self.trees, self.table = trees, table
        first = np.repeat(table.first_node, [tree.node_count for tree in trees])
        left = np.concatenate([tree.children_left for tree in trees])
        right = np.concatenate([tree.children_right for tree in trees])
        cuts_driver = np.concatenate([tree.feature == _DRIVER for tree in trees])
        threshold = np.concatenate([tree.threshold for tree in trees])
        self.low, self.high = np.full(len(left), -np.inf), np.full(len(left), np.inf)

        level = table.first_node  # the roots
        while len(parents := level[left[level] != _NO_CHILD]):
            below, above = left[parents] + first[parents], right[parents] + first[parents]
            low, high = self.low[parents], self.high[parents]
            self.low[below], self.high[above] = low, high
            self.high[below] = np.where(cuts_driver[parents], threshold[parents], high)
            self.low[above] = np.where(cuts_driver[parents], threshold[parents], low)
            level = np.concatenate([below, above])

    def follower(self, as_tree_sees: Callable[[Array], np.ndarray], n_contexts: int) -> Follower:
        nodes = np.zeros((n_contexts, len(self.trees)), dtype=np.intp)
        placed = np.zeros(n_contexts, dtype=bool)

        def samples(queries: Array, ids: Index) -> Samples:
            points, found = as_tree_sees(queries), nodes[ids]
            driver = points[:, [_DRIVER]]
            stale = (driver <= self.low[found]) | (driver > self.high[found]) | ~placed[ids, None]
            rows = np.flatnonzero(stale.any(axis=1))
            if len(rows):
                trees, moved = np.flatnonzero(stale.any(axis=0)), points[rows]
                leaves = np.transpose([self.trees[i].apply(moved) for i in trees.tolist()])
                found[np.ix_(rows, trees)] = leaves + self.table.first_node[trees]
                nodes[ids], placed[ids] = found, True
            return self.table.at_nodes(found, merged=True)

        return samples
