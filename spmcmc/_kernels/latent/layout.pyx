"""How the hidden process is put together. At row i it is

    offset[i] + (design γ)[i] + w[node] + ξ[site],

where γ is the coefficients and then any group effects. Rows share a node if they share a site and
all the covariates whose coefficients vary. A site's ξ has the variance σξ² `spreads[site]`.
"""

import numpy as np

from libc.string cimport memcpy


cdef class LatentLayout:
    """Threads may share one. The keywords are slots in a row of `width` parameters.

    The field reads the slots `of_field`. Its `jitter` is `loads` times its `field_variances`.
    `fine` is −1 if there is no ξ. The coefficients have a normal prior about zero.
    """

    def __init__(
        self, design, offset, node_of_row, site_of_node, spreads, coef_precision, *,
        width, effect_variances, fine, of_field, jitter, field_variances, loads,
    ):
        design.check_format()
        (self.rows, self.terms), self.coefs = design.shape, len(coef_precision)
        self.nodes, self.sites, self.width = len(site_of_node), len(spreads), width
        slots = [*effect_variances, *of_field, *field_variances, max(fine, 0)]
        if (
            {len(offset), len(node_of_row)} != {self.rows} or len(loads) != len(field_variances)
            or node_of_row.min() < 0
            or node_of_row.max() >= self.nodes or len(np.bincount(site_of_node)) != self.sites
            or coef_precision.shape != (self.coefs,) * 2 or not 0 <= jitter < len(of_field)
            or self.coefs + len(effect_variances) != self.terms
            or not 0 <= min(slots) <= max(slots) < width
        ):
            raise ValueError("the arrays' shapes disagree")
        self.node_of_row, self.site_of_node = node_of_row, site_of_node
        self.site_of_row, self.offset, self.spreads = site_of_node[node_of_row], offset, spreads
        self.starts, self.places = design.indptr.astype(np.intp), design.indices.astype(np.intp)
        self.entries, self.coef_precision, self.loads = design.data, coef_precision, loads
        self.effect_variances, self.of_field, self.field_variances = [
            np.array(own, np.intp) for own in (effect_variances, of_field, field_variances)
        ]
        self.fine, self.jitter = fine, jitter
        # Otherwise `entries` is the whole design, row after row, which BLAS takes faster.
        is_full = 0 < design.nnz == self.rows * self.terms
        self.is_sparse = not (is_full and design.has_canonical_format)
        self.length = self.terms + self.nodes + self.sites * (fine >= 0)


cdef class LatentState:
    """One value of everything hidden. `energy` is the field's, as `Field.realise` gives it."""

    def __init__(self, LatentLayout layout not None):
        # γ has a spare entry, so that it has an address even with no terms.
        sizes = [layout.terms + 1, *[layout.nodes] * 3, layout.sites, layout.rows]
        self.whole = whole = np.zeros(sum(sizes))
        parts = np.split(whole, np.cumsum(sizes[:5]))
        self.gamma, self.s, self.w, self.innovations, self.fine, self.hidden = parts

    cdef void take(self, LatentState other) noexcept nogil:
        memcpy(&self.whole[0], &other.whole[0], self.whole.shape[0] * sizeof(double))
        self.energy, self.log_likelihood = other.energy, other.log_likelihood
