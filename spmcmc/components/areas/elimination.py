"""An order for a sparse matrix's rows that keeps its Cholesky factor sparse, and its pattern."""

import numpy as np

from spmcmc._kernels.areas.cholesky import Elimination
from spmcmc.runtime.checks import Indices, Sparse

SPARE_ZEROS = 4  # a column joins the panel before it if that stores no more than these


def plan_elimination(size: int, pairs: Indices) -> tuple[Indices, Elimination]:
    """For a matrix with these entries off its diagonal: each row's place, and the pattern then.

    Each connected part takes a stretch of consecutive places.
    """
    from scipy import sparse

    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    links = sparse.csr_array((np.ones(len(pairs)), pairs.T), (size, size))
    links = links + links.T
    places = _minimum_degree(links)
    fill = _fill(links, places)
    order = _children_first([own[0] if len(own) else size for own in fill])
    moved = np.argsort(order)
    widths, rows = list[int](), list[Indices]()
    below = np.empty(0, np.intp)
    for j, column in enumerate(order):
        before, below = below, np.sort(moved[fill[column]])
        extra = len(below) + 1 - len(before)
        if len(before) and before[0] == j and extra * widths[-1] <= SPARE_ZEROS:
            widths[-1] += 1
            rows.pop()
        else:
            widths.append(1)
        rows.append(np.concatenate([np.arange(j + 1 - widths[-1], j + 1), below]))
    heights = np.array(list(map(len, rows)))
    return moved[places], Elimination(np.array(widths), heights, np.concatenate(rows))


def _minimum_degree(links: Sparse) -> Indices:
    """SciPy offers this order only as a by-product of factorising."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    dominant = sparse.csc_matrix(sparse.diags_array(links.sum(axis=0) + 1) - links)
    for name in ("indices", "indptr"):
        setattr(dominant, name, getattr(dominant, name).astype(np.intc))
    options = {"SymmetricMode": True}
    return np.array(splu(dominant, "MMD_AT_PLUS_A", 0, options=options).perm_c, np.intp)


def _fill(links: Sparse, places: Indices) -> list[Indices]:
    """The factor's rows below each diagonal entry, which it hands on to the first of them."""
    inherited: list[set[int]] = [set() for _ in places]
    fill, linked = [], places[links.indices].tolist()
    for j, row in enumerate(np.argsort(places)):
        own = inherited[j].union(linked[links.indptr[row] : links.indptr[row + 1]])
        below = sorted(i for i in own if i > j)
        inherited[j].clear()
        if below:
            inherited[below[0]].update(below)
        fill.append(np.array(below, np.intp))
    return fill


def _children_first(parents: list[int]) -> list[int]:
    """An order in which each subtree is consecutive. A root's parent is one past the last."""
    children: list[list[int]] = [[] for _ in range(len(parents) + 1)]
    for child, parent in enumerate(parents):
        children[parent].append(child)
    order, waiting = [], children[-1]
    while waiting:
        order.append(waiting.pop())
        waiting += children[order[-1]]
    return order[::-1]
