"""Two factors as a graph, whose nodes are their levels and whose edges are the rows.

A column is absorbed by the factors if it is `a[i] + b[j]` in every row. Fix one level's effect in
each connected group at zero. Along a spanning forest every other effect then follows by
subtraction, and the column is absorbed exactly if nothing is left on the other edges. Each group
loses one of its levels to that choice, which gives the rank of the indicators. Nothing iterates.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from contrastkit.algebra.arrays import Floats, Ints, Matrix


class Forest:
    """For one or two factors. The nodes are the first's levels, and then the second's.

    One factor is paired with a constant. A row stands for `ones` times the indicators of its cell.

    Attributes:
        group: The connected group of each node. A level without rows is a group of its own.
        rank: That of the factors' indicators.
        rows: The row that joins each node to its parent, for the nodes in `children`.
    """

    def __init__(self, codes: list[Ints], sizes: list[int], ones: Floats) -> None:
        self.ones, self.sizes, n = ones, [*sizes, 1][:2], sum([*sizes, 1][:2])
        second = codes[1] if len(codes) > 1 else np.zeros(len(ones), dtype=np.int32)
        self.ends = codes[0].astype(np.int32), second.astype(np.int32) + self.sizes[0]
        edges = np.flatnonzero(ones)
        if len(codes) == 1:  # One row of each level will do.
            example = np.full(n, -1)
            example[codes[0][edges]] = edges
            edges = example[example >= 0]
        left, right = (end[edges] for end in self.ends)
        links = sparse.csr_matrix((np.ones(len(edges)), (left, right)), (n + 1, n + 1))
        groups, group = connected_components(links, directed=False)
        self.group, self.rank = group[:n], n + 1 - groups
        # One more node, joined to the last of each group, lets one search span them all.
        roots = np.zeros(groups, dtype=np.int32)
        roots[group] = np.arange(n + 1)
        links += sparse.csr_matrix((np.ones(groups), (np.full(groups, n), roots)), links.shape)
        parent = breadth_first_order(links, n, directed=False)[1]
        row = np.full(n, -1)
        for child, other in ((left, right), (right, left)):
            is_branch = parent[child] == other
            row[child[is_branch]] = edges[is_branch]
        self.children = np.flatnonzero(row >= 0)
        self.rows, self._parents = row[self.children], parent[self.children]

    def effects(self, values: Matrix) -> Matrix:
        """The effect of each node, for columns with these values in `rows`. Sparse stays sparse."""
        n, m = len(self.group), len(self.children)
        place = sparse.csr_matrix((1 / self.ones[self.rows], (self.children, np.arange(m))), (n, m))
        up = sparse.csr_matrix((-np.ones(m), (self.children, self._parents)), (n, n))
        effects = place @ values
        while up.nnz:  # Each round doubles the length of path that has been summed.
            effects, up = effects + up @ effects, up @ up
        return effects

    def indicators(self, span: slice) -> Matrix:
        """Some rows of the matrix of the nodes' indicators."""
        ones, nodes = self.ones[span], np.column_stack([end[span] for end in self.ends])
        starts = np.arange(0, nodes.size + 1, 2, dtype=np.int32)
        shape = len(ones), len(self.group)
        return sparse.csr_matrix((np.repeat(ones, 2), nodes.ravel(), starts), shape)

    def ties(self) -> Matrix:
        """For each group, effects that cancel: 1 on the first factor and -1 on the second."""
        signs = np.repeat([1.0, -1.0], self.sizes)
        _, group = np.unique(self.group, return_inverse=True)
        return sparse.csc_matrix((signs, (np.arange(len(signs)), group)))
