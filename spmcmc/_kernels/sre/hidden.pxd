from ..core.priors cimport PriorTable
from ..core.variates cimport Variates
from ..covariance.structures cimport Covariance
from ..families.likelihood cimport Likelihood
from .sparse cimport TiledRows

cdef enum:  # places in `variances` and `priors`
    FINE, SHAPE

cpdef enum Centring:
    CENTRED, NON_CENTRED, PARTIAL


cdef class HiddenProcess:
    cdef Likelihood likelihood
    cdef TiledRows design
    cdef Covariance covariance
    cdef PriorTable priors
    cdef Variates variates
    cdef Py_ssize_t rows, sites, size
    cdef const double[::1] offset
    cdef const double[:, ::1] coef_prior
    cdef readonly double[::1] gamma, y, fine, variances, anchor, factor
    cdef double[::1] trial_gamma, trial_y, trial_fine, values, site_work
    cdef double[::1] anchor_slope, anchor_curvature, weights, site_weights
    cdef double[::1] fine_mean, fine_sd
    cdef bint has_values, has_normals
    cdef double anchor_shape
    cdef readonly double adaptation

    cdef void evaluate(self, bint trial) noexcept nogil
    cdef void remember(self) noexcept nogil
    cdef void know_values(self) noexcept nogil
    cdef double gain(self) noexcept nogil
    cdef double fine_gain(self, double before) noexcept nogil
    cdef double log_prior(self, const double* gamma, double* slope) noexcept nogil
    cdef void expand(self) noexcept nogil
    cdef double stride(self, double size) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
    cdef void adapt(self, double* step, double log_ratio, double target, double most) noexcept nogil
    cdef void take_trial(self) noexcept nogil


cdef class Move:
    cdef HiddenProcess process
    cdef readonly double[::1] tuning

    cdef bint run(self, HiddenProcess p) noexcept nogil
