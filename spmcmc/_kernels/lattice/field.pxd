from ..core.variates cimport Variates

cdef extern from "lattice/loops.h" nogil:
    enum:
        BLOCK
        SUMS
        SPREAD
    void correlate_row(Py_ssize_t, double, double, double, double*)
    void weigh_nine(Py_ssize_t, const double*, double, double, double, double, double*, double*)
    void gather_nine(Py_ssize_t, const double*, const int*, Py_ssize_t, const double*, double*)
    void spread_nine(Py_ssize_t, const double*, double*)
    void scatter_nine(
        Py_ssize_t, const double*, const int*, Py_ssize_t, const double*, const double*,
        double**, Py_ssize_t, double*,
    )
    void store_row(Py_ssize_t, double*, const double*, Py_ssize_t, double*)
    void prepare_row(
        Py_ssize_t, const double*, Py_ssize_t, Py_ssize_t, const double*, double, const double*,
        double*, double*, double*,
    )
    double sum_logs(Py_ssize_t, const double*)
    long long to_precisions(Py_ssize_t, double, double*)
    void square_errors(Py_ssize_t, const double*, double*)
    void add_scaled(Py_ssize_t, double, const double*, double*)
    void stretch(Py_ssize_t, double, double, const double*, const double*, double*)
    void multiply_row(Py_ssize_t, Py_ssize_t, double, double, double, const double*, double*)

# The places of the parameters in θ.
cdef enum:
    HORIZONTAL, VERTICAL, DIAGONAL, RANGE, VARIANCE, NOISE, PARAMETERS


cdef class Lattice:
    cdef readonly Py_ssize_t rows, columns, stride, size
    cdef readonly double height, width
    cdef double[::1] row_cosines, column_cosines
    cdef double[:, ::1] work
    cdef const int[:, ::1] tents
    cdef double log_determinant(self, const double* theta) noexcept nogil
    cdef void multiply(self, const double* theta, const double* z, double* out) noexcept nogil
    cdef double energy(self, const double* theta, const double* z) noexcept nogil
    cdef void move_tents(self, const double* theta, double* z, Variates variates) noexcept nogil


cdef inline Py_ssize_t node_at(Lattice lattice, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return (row + 2) * lattice.stride + column + 2
