from .blas cimport blas_int


cdef double steady_cholesky(blas_int n, const double* packed, double* factor) noexcept nogil
