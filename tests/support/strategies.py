"""Hypothesis strategies."""

import numpy as np
from hypothesis import strategies as st

import spmcmc as sp


def log_uniform(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda power: 10**power)


_ranges = log_uniform(1e-3, 1e4)
_families = st.one_of(
    st.builds(sp.Exponential, _ranges),
    st.builds(sp.Matern, log_uniform(0.05, 50), _ranges),
    st.builds(sp.SquaredExponential, _ranges),
    st.builds(sp.Spherical, _ranges),
    st.builds(sp.PoweredExponential, st.floats(0.1, 2), _ranges),
    st.builds(sp.Equicorrelated, st.floats(0, 0.999)),
    st.just(sp.Independent()),
)
_tapered = _families | st.builds(lambda cov, reach: cov.tapered(reach), _families, _ranges)
correlations = _tapered | st.builds(
    lambda cov, ratio, angle: cov.anisotropic(ratio, angle),
    _tapered,
    log_uniform(0.1, 10),
    st.floats(0, 3.14),
)
# On a coarse lattice, so that sites often repeat.
site_sets = st.lists(
    st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=3, max_size=25
).map(lambda pairs: np.array(pairs) / 12)
