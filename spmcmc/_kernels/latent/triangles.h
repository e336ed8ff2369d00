/* Products and solves with a sparse lower triangle. Row i has `size` entries, in the columns that
   `members` names, and the last is on the diagonal. An absent entry is a zero in column 0.
   x has `stride` columns side by side: one, two, or a multiple of four. Everything works in place. */
#ifndef SPMCMC_TRIANGLES_H
#define SPMCMC_TRIANGLES_H

#include "core/batches.h"

#define TRIANGLE ptrdiff_t n, ptrdiff_t size, const int *members, const double *entries
#define BLOCK ptrdiff_t stride, double *x, const int width
#define ACROSS _Pragma("GCC ivdep") for (int l = 0; l < width; l++)

/* y += factor x. Left to itself, a compiler vectorises the loop around this one, or neither. */
ALWAYS_INLINE void add_across(double factor, const double *x, double *y, const int width) {
#ifdef __GNUC__
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    if (width >= 4) {
        for (int l = 0; l < width; l += 4) *(four *)(y + l) += factor * *(const four *)(x + l);
        return;
    }
#endif
    ACROSS y[l] += factor * x[l];
}

/* Row i, less its diagonal, times x. Separate sums hide one another's latency. */
ALWAYS_INLINE void row_product(
    ptrdiff_t last, const int *at, const double *row, BLOCK, double *__restrict out
) {
    double a[8] = {0}, b[8] = {0}, c[8] = {0};
    ptrdiff_t k = 0;
    for (; k + 3 <= last; k += 3) {
        add_across(row[k], x + at[k] * stride, a, width);
        add_across(row[k + 1], x + at[k + 1] * stride, b, width);
        add_across(row[k + 2], x + at[k + 2] * stride, c, width);
    }
    for (; k < last; k++) add_across(row[k], x + at[k] * stride, a, width);
    ACROSS out[l] = a[l] + b[l] + c[l];
}

ALWAYS_INLINE void row_scatter(
    ptrdiff_t last, const int *at, const double *row, BLOCK, const double *__restrict own
) {
    for (ptrdiff_t k = 0; k < last; k++) add_across(row[k], own, x + at[k] * stride, width);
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

#define USUAL 16 /* 15 neighbours, for which a row's loop is unrolled */
#define EACH_BLOCK(block, ...) \
    ptrdiff_t c = 0; \
    if (stride == 1 && size == USUAL) block(n, USUAL, members, entries, __VA_ARGS__, 1); \
    else if (stride == 1) block(n, size, members, entries, __VA_ARGS__, 1); \
    else if (stride == 2) block(n, size, members, entries, __VA_ARGS__, 2); \
    for (; c + 8 <= stride; c += 8) block(n, size, members, entries, __VA_ARGS__, 8); \
    if (c + 4 <= stride) block(n, size, members, entries, __VA_ARGS__, 4)

#define IN_BLOCKS(name) \
    WIDE static void triangle_##name(TRIANGLE, ptrdiff_t stride, double *x) { \
        EACH_BLOCK(name##_block, stride, x + c); \
    }

IN_BLOCKS(multiply)
IN_BLOCKS(solve)
IN_BLOCKS(multiply_transposed)
IN_BLOCKS(solve_transposed)

/* The next two each do two of those in one pass, which reads the pattern and x only once. */

/* y = T x, and z -= T' y */
ALWAYS_INLINE void normal_block(TRIANGLE, double *y, double *z, BLOCK) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double own[8], diagonal = DIAGONAL;
        row_product(ROW);
        ACROSS own[l] = -(y[i * stride + l] = own[l] + diagonal * x[i * stride + l]);
        row_scatter(size, members + i * size, entries + i * size, stride, z, width, own);
    }
}

/* Solve for x, and then y = S x for the `other` triangle S. */
ALWAYS_INLINE void solve_multiply_block(TRIANGLE, const double *other, double *y, BLOCK) {
    for (ptrdiff_t i = 0; i < n; i++) {
        const double *row = entries + i * size, *second = other + i * size;
        double a[8] = {0}, b[8] = {0}, inverse = 1.0 / DIAGONAL;
        for (ptrdiff_t k = 0; k < size - 1; k++) {
            const double *p = x + members[i * size + k] * stride;
            add_across(row[k], p, a, width);
            add_across(second[k], p, b, width);
        }
        ACROSS x[i * stride + l] = a[l] = (x[i * stride + l] - a[l]) * inverse;
        ACROSS y[i * stride + l] = b[l] + second[size - 1] * a[l];
    }
}

WIDE static void triangle_normal(TRIANGLE, double *y, double *z, ptrdiff_t stride, double *x) {
    EACH_BLOCK(normal_block, y + c, z + c, stride, x + c);
}

WIDE static void triangle_solve_multiply(
    TRIANGLE, const double *other, double *y, ptrdiff_t stride, double *x
) {
    EACH_BLOCK(solve_multiply_block, other, y + c, stride, x + c);
}

#endif
