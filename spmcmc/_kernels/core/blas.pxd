# Thin wrappers over SciPy's BLAS and LAPACK. Matrices are column-major and triangles are lower.

from scipy.linalg cimport cython_blas, cython_lapack

ctypedef int blas_int


cdef inline double dot(blas_int n, const double* x, const double* y) noexcept nogil:
    cdef blas_int one = 1
    return cython_blas.ddot(&n, <double*>x, &one, <double*>y, &one)


cdef inline void axpy(blas_int n, double a, const double* x, double* y) noexcept nogil:
    # y += a x
    cdef blas_int i
    for i in range(n):
        y[i] += a * x[i]


cdef inline void gemv(
    bint transpose, blas_int rows, blas_int columns, const double* a, const double* x, double* y
) noexcept nogil:
    # y = A x, or Aᵀ x
    cdef blas_int one = 1
    cdef double unit = 1, zero = 0
    cdef char form = b"T" if transpose else b"N"
    cython_blas.dgemv(
        &form, &rows, &columns, &unit, <double*>a, &rows, <double*>x, &one, &zero, y, &one
    )


cdef inline void add_product(
    bint transpose, blas_int rows, blas_int columns,
    double alpha, const double* a, const double* x, double* y,
) noexcept nogil:
    # y += alpha A x, or with Aᵀ for A
    cdef blas_int one = 1
    cdef double unit = 1
    cdef char form = b"T" if transpose else b"N"
    cython_blas.dgemv(
        &form, &rows, &columns, &alpha, <double*>a, &rows, <double*>x, &one, &unit, y, &one
    )


cdef inline void gemm(
    bint transpose, blas_int rows, blas_int columns, blas_int inner,
    double alpha, const double* a, const double* b, double beta, double* c,
) noexcept nogil:
    # C = alpha A B + beta C, or with Aᵀ for A
    cdef char form = b"T" if transpose else b"N"
    cdef blas_int stride = inner if transpose else rows
    cython_blas.dgemm(
        &form, "N", &rows, &columns, &inner,
        &alpha, <double*>a, &stride, <double*>b, &inner, &beta, c, &rows,
    )


cdef inline bint cholesky(blas_int n, double* a) noexcept nogil:
    # A = L Lᵀ in place; false if A is not positive definite
    cdef blas_int info = 0
    cython_lapack.dpotrf("L", &n, a, &n, &info)
    return info == 0


cdef inline void solve_lower(
    blas_int n, blas_int columns, const double* factor, double* b, blas_int stride
) noexcept nogil:
    # B = L⁻¹ B
    cdef double unit = 1
    cdef blas_int j, one = 1
    if columns > 4:
        cython_blas.dtrsm("L", "L", "N", "N", &n, &columns, &unit, <double*>factor, &n, b, &stride)
    else:  # dtrsm copies the whole triangle first, which a few columns do not repay
        for j in range(columns):
            cython_blas.dtrsv("L", "N", "N", &n, <double*>factor, &n, b + j * stride, &one)


cdef inline void cholesky_solve(
    blas_int n, blas_int columns, const double* factor, double* b
) noexcept nogil:
    # B = (L Lᵀ)⁻¹ B
    cdef blas_int info = 0
    cython_lapack.dpotrs("L", &n, &columns, <double*>factor, &n, b, &n, &info)


cdef inline void symv(blas_int n, const double* a, const double* x, double* y) noexcept nogil:
    # y = A x, for symmetric A
    cdef blas_int one = 1
    cdef double unit = 1, zero = 0
    cython_blas.dsymv("L", &n, &unit, <double*>a, &n, <double*>x, &one, &zero, y, &one)


cdef inline double quadratic_form(
    blas_int n, const double* a, const double* x, double* work
) noexcept nogil:
    # xᵀ A x
    symv(n, a, x, work)
    return dot(n, x, work)


cdef inline void syrk(bint transpose, blas_int n, const double* a, double* c) noexcept nogil:
    # C = A Aᵀ, or Aᵀ A, for square A
    cdef double unit = 1, zero = 0
    cdef char form = b"T" if transpose else b"N"
    cython_blas.dsyrk("L", &form, &n, &n, &unit, <double*>a, &n, &zero, c, &n)


cdef inline void gram(blas_int rows, blas_int n, const double* a, double* c) noexcept nogil:
    # C = Aᵀ A, for A of n columns
    cdef double unit = 1, zero = 0
    cython_blas.dsyrk("L", "T", &n, &rows, &unit, <double*>a, &rows, &zero, c, &n)


cdef inline void add_outer_products(
    blas_int n, blas_int columns, double alpha, const double* a, double* c
) noexcept nogil:
    # C += alpha A Aᵀ, for A of n rows
    cdef double unit = 1
    cython_blas.dsyrk("L", "N", &n, &columns, &alpha, <double*>a, &n, &unit, c, &n)


cdef inline void multiply_lower(
    bint transpose, blas_int n, const double* factor, double* x
) noexcept nogil:
    # x = L x, or Lᵀ x
    cdef blas_int one = 1
    cdef char form = b"T" if transpose else b"N"
    cython_blas.dtrmv("L", &form, "N", &n, <double*>factor, &n, x, &one)


cdef inline void solve_lower_transposed(
    blas_int n, blas_int columns, const double* factor, blas_int stride, double* b
) noexcept nogil:
    # B = L⁻ᵀ B, where L's columns are `stride` apart
    cdef double unit = 1
    cdef blas_int one = 1
    if columns > 1:
        cython_blas.dtrsm("L", "L", "T", "N", &n, &columns, &unit, <double*>factor, &stride, b, &n)
    else:
        cython_blas.dtrsv("L", "T", "N", &n, <double*>factor, &stride, b, &one)
