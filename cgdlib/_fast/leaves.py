"""Tree and forest weights as one sparse table, with a row for each leaf."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._checks import Array, Index
from .sample import Samples, SparseSample, chunks_of

_QUERIES_AT_ONCE = 4096
_WORTH_MERGING = 0.9  # distinct outcomes, as a share of the rows
_OVERLAP = 4  # leaves of different trees share rows, so their sizes overstate the entries


class LeafTable:
    """The weights that each leaf of each tree hands out."""

    def __init__(self, tables: list[sparse.csr_array], y: Array) -> None:
        self.y, self.n_trees = y, len(tables)
        self.first_node = np.cumsum([0] + [table.shape[0] for table in tables[:-1]])
        self.members = self.merged = sparse.vstack(tables, format="csr")
        # Rows with equal outcomes can stand as one. With many zeros, that shrinks huge leaves.
        _, first, group = np.unique(y, axis=0, return_index=True, return_inverse=True)
        if len(first) < _WORTH_MERGING * len(y):
            places = np.arange(len(y), dtype=np.int32), first[group.ravel()].astype(np.int32)
            merge = sparse.csr_array((np.ones(len(y)), places), shape=(len(y), len(y)))
            self.merged = self.members @ merge

    def add_up(self, leaves: Index) -> sparse.csr_array:
        """For each query, the sum of the weights of its leaves."""
        return _combine(leaves + self.first_node, self.members, 1.0)

    def samples(self, find: Callable[[Array], Index], queries: Array, merged: bool) -> Samples:
        for start in range(0, len(queries), _QUERIES_AT_ONCE):
            nodes = find(queries[start : start + _QUERIES_AT_ONCE]) + self.first_node
            for rows, sample in self.at_nodes(nodes, merged):
                yield start + rows, sample

    def at_nodes(self, nodes: Index, merged: bool) -> Samples:
        """The mean weights of each query's leaves, which are given as rows of the table."""
        members = self.merged if merged else self.members
        sizes = (members.indptr[nodes + 1] - members.indptr[nodes]).sum(axis=1)
        for rows in chunks_of(sizes // min(_OVERLAP, self.n_trees)):
            mean = _combine(nodes[rows], members, 1 / self.n_trees)
            yield rows, SparseSample(mean.data, mean.indices, mean.indptr, self.y)


def _combine(nodes: Index, members: sparse.csr_array, share: float) -> sparse.csr_array:
    """For each query, ``share`` of each of the rows of ``members`` that are its leaves."""
    if nodes.shape[1] == 1:
        return members[nodes[:, 0]]
    kind = members.indices.dtype
    indptr = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=kind)
    entries = np.full(nodes.size, share), nodes.ravel().astype(kind), indptr
    return sparse.csr_array(entries, shape=(len(nodes), members.shape[0])) @ members
