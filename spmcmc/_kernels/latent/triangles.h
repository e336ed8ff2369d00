/* Products and solves with a sparse lower triangle. Row i has `size` entries, in the columns that
   `members` names, and the last is on the diagonal. An absent entry is a zero in column 0.
   x has `stride` columns side by side: one, or a multiple of four. Everything works in place. */
#ifndef SPMCMC_TRIANGLES_H
#define SPMCMC_TRIANGLES_H

#include "core/batches.h"

#define TRIANGLE ptrdiff_t n, ptrdiff_t size, const int *members, const double *entries
#define BLOCK ptrdiff_t stride, double *x, const int width
#define ACROSS _Pragma("GCC ivdep") for (int l = 0; l < width; l++)

/* Row i, less its diagonal, times x. Separate sums hide one another's latency. */
ALWAYS_INLINE void row_product(
    ptrdiff_t last, const int *at, const double *row, BLOCK, double *__restrict out
) {
    double a[8] = {0}, b[8] = {0}, c[8] = {0};
    ptrdiff_t k = 0;
    for (; k + 3 <= last; k += 3) {
        const double *p = x + at[k] * stride, *q = x + at[k + 1] * stride;
        const double *r = x + at[k + 2] * stride;
        ACROSS a[l] += row[k] * p[l], b[l] += row[k + 1] * q[l], c[l] += row[k + 2] * r[l];
    }
    for (; k < last; k++) ACROSS a[l] += row[k] * x[at[k] * stride + l];
    ACROSS out[l] = a[l] + b[l] + c[l];
}

ALWAYS_INLINE void row_scatter(
    ptrdiff_t last, const int *at, const double *row, BLOCK, const double *__restrict own
) {
    for (ptrdiff_t k = 0; k < last; k++) {
        double *p = x + at[k] * stride, entry = row[k];
        ACROSS p[l] += entry * own[l];
    }
}

#define ROW size - 1, members + i * size, entries + i * size, stride, x, width, own
#define DIAGONAL entries[i * size + size - 1]

ALWAYS_INLINE void multiply_block(TRIANGLE, BLOCK) {
    for (ptrdiff_t i = n - 1; i >= 0; i--) {
        double own[8], diagonal = DIAGONAL;
        row_product(ROW);
        ACROSS x[i * stride + l] = own[l] + diagonal * x[i * stride + l];
    }
}

ALWAYS_INLINE void solve_block(TRIANGLE, BLOCK) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double own[8], inverse = 1.0 / DIAGONAL;
        row_product(ROW);
        ACROSS x[i * stride + l] = (x[i * stride + l] - own[l]) * inverse;
    }
}

ALWAYS_INLINE void multiply_transposed_block(TRIANGLE, BLOCK) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double own[8], diagonal = DIAGONAL;
        ACROSS own[l] = x[i * stride + l], x[i * stride + l] = own[l] * diagonal;
        row_scatter(ROW);
    }
}

ALWAYS_INLINE void solve_transposed_block(TRIANGLE, BLOCK) {
    for (ptrdiff_t i = n - 1; i >= 0; i--) {
        double own[8], inverse = 1.0 / DIAGONAL;
        ACROSS own[l] = -(x[i * stride + l] *= inverse);
        row_scatter(ROW);
    }
}

typedef void Operation(TRIANGLE, ptrdiff_t stride, double *x);

#define IN_BLOCKS(name) \
    WIDE static void triangle_##name(TRIANGLE, ptrdiff_t stride, double *x) { \
        ptrdiff_t c = 0; \
        if (stride == 1) name##_block(n, size, members, entries, 1, x, 1); \
        for (; c + 8 <= stride; c += 8) name##_block(n, size, members, entries, stride, x + c, 8); \
        if (c + 4 <= stride) name##_block(n, size, members, entries, stride, x + c, 4); \
    }

IN_BLOCKS(multiply)
IN_BLOCKS(solve)
IN_BLOCKS(multiply_transposed)
IN_BLOCKS(solve_transposed)

#endif
