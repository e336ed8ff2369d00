from ..core.variates cimport Variates
from ..families.likelihood cimport Likelihood
from .frame cimport Frame
from .layout cimport LatentLayout, LatentState


cdef class Hamiltonian:
    cdef LatentLayout layout
    cdef Likelihood likelihood
    cdef Variates variates
    cdef readonly LatentState state
    cdef LatentState proposed
    cdef readonly double[::1] u, step
    cdef readonly double[:, ::1] totals
    cdef public bint adapting
    cdef public long long noted
    cdef double log_steps
    cdef double[::1] moved, momentum, force

    cdef void score(self, LatentState x) noexcept nogil
    cdef void stand(self, Frame frame) noexcept nogil
    cdef object gradient(self, Frame frame)
    cdef void rotate(self, Frame frame, double angle) noexcept nogil
    cdef void kick(self, Frame frame, double time) noexcept nogil
    cdef void travel(self, Frame frame, double angle, int stages) noexcept nogil
    cdef void leap(self, Frame frame) noexcept nogil
    cdef void note(self, Frame frame) noexcept nogil
