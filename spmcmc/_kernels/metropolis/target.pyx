"""What the Metropolis kernel needs of a posterior."""

from libc.math cimport INFINITY

from ..core.variates cimport Variates


cdef class Target:
    """A log density over `dimension` unconstrained values, whose draws have `width` columns.

    The values are scaled so that a standard normal distribution roughly covers the prior.
    One that `drifts` changes its density whenever it records a draw, and keeps its own point.
    """

    def locate(self, const double[::1] values):
        """The point that a row of parameters stands for; not finite if there is none."""
        raise NotImplementedError

    cdef double current(self, double* u) noexcept nogil:
        """For one that drifts: write the current point, and return the log density there."""
        return -INFINITY

    cdef double evaluate(self, const double* u) noexcept nogil:
        """The log density up to a constant, or −∞ where it cannot be computed."""
        return -INFINITY

    cdef void accept(self) noexcept nogil:
        """Make the point last evaluated the current one."""

    cdef void record(self, double* row, Variates variates) noexcept nogil:
        """Write a draw at the current point, drawing whatever was integrated out."""

    def log_density(self, const double[::1] u):
        if u.shape[0] != self.dimension:
            raise ValueError("u has the wrong length")
        cdef const double* start = &u[0] if self.dimension else NULL
        cdef double value
        with nogil:
            value = self.evaluate(start)
        return value
