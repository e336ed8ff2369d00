from libc.stdint cimport int64_t


cdef extern from "core/vector_loops.h" nogil:
    enum:
        PIECE_BITS
        TABLE_TERMS
        LOWEST_OCTAVE
    void fill_exponential(Py_ssize_t, const double*, double, double, double, double*)
    void fill_gaussian(Py_ssize_t, const double*, double, double*)
    void fill_tabulated(Py_ssize_t, const double*, double, const double*, long long, double*)
    void find_pieces(Py_ssize_t, const double*, double, int64_t*)
    void add_multiple(Py_ssize_t, double, const double*, double*)
    void multiply(Py_ssize_t, const double*, double*)
    void multiply_spherical(Py_ssize_t, const double*, double, double*)
    void fill_distances(
        Py_ssize_t, Py_ssize_t, const double*, Py_ssize_t, const double*, Py_ssize_t, double*
    )
    void turn_points(Py_ssize_t, const double*, const double*, Py_ssize_t, double*)
    void add_weighted(Py_ssize_t, double, const double*, const double*, double*)


cdef class Curve:
    cdef int form
    cdef double stretch, linear, quadratic, level, taper
    cdef const double[:, ::1] table
    cdef void fill(
        self, Py_ssize_t n, const double* distance, double range_, double* out
    ) noexcept nogil
    cdef bint set_smoothness(self, double smoothness) noexcept nogil
