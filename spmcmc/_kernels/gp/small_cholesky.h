/* Cholesky's factorisation for a few hundred rows, where LAPACK spends most of its time on copying
   and on narrow edges. Finished columns are kept by strips of rows, so that every load is in turn. */
#ifndef SPMCMC_SMALL_CHOLESKY_H
#define SPMCMC_SMALL_CHOLESKY_H

#include "core/batches.h"

#define STRIP 8   /* rows */
#define COLUMNS 4 /* finished together, whose sums then fill the registers */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LARGEST_STRIPPED (__builtin_cpu_supports("avx2") ? 300 : 0)
#define EACH_COLUMN _Pragma("GCC unroll 4") for (int c = 0; c < COLUMNS; c++)
#else /* without wide vectors, LAPACK is the quicker */
#define LARGEST_STRIPPED 0
#define EACH_COLUMN for (int c = 0; c < COLUMNS; c++)
#endif

/* The lower triangle of column-major `a` becomes L. `work` holds (n + 2 STRIP)². Returns 0 if the
   matrix is not positive definite. Beyond row n, it is taken to be the identity. */
WIDE static int small_cholesky(ptrdiff_t n, double *a, double *work) {
    const ptrdiff_t padded = (n + STRIP - 1) / STRIP * STRIP;
    double *strips = (double *)(((uintptr_t)work + 63) & ~(uintptr_t)63);
    for (ptrdiff_t j = 0; j < n; j += COLUMNS) {
        const ptrdiff_t first = j / STRIP * STRIP, offset = j - first;
        const double *pivots = strips + first * padded + offset;
        double corner[COLUMNS][COLUMNS] = {{0}}, inverse[COLUMNS] = {0};
        for (ptrdiff_t top = first; top < n; top += STRIP) {
            double *strip = strips + top * padded, tile[COLUMNS][STRIP];
            double sums[COLUMNS][STRIP] = {{0}};
            const int is_edge = top == first || top + STRIP > n;
            for (ptrdiff_t k = 0; k < j; k++) {
                EACH_COLUMN {
                    const double pivot = pivots[k * STRIP + c];
                    EVERY(STRIP) sums[c][l] += strip[k * STRIP + l] * pivot;
                }
            }
            if (is_edge) {
                EACH_COLUMN EVERY(STRIP) {
                    const ptrdiff_t i = top + l;
                    const double given = i < n && i >= j + c ? a[(j + c) * n + i] : i == j + c;
                    tile[c][l] = i < j + c ? 0.0 : given - sums[c][l];
                }
            } else {
                EACH_COLUMN EVERY(STRIP) tile[c][l] = a[(j + c) * n + top + l] - sums[c][l];
            }
            for (int c = 0; top == first && c < COLUMNS; c++) {
                for (int b = 0; b <= c; b++) {
                    double left = tile[b][offset + c];
                    for (int k = 0; k < b; k++) left -= corner[c][k] * corner[b][k];
                    if (b == c && !(left > 0.0)) return 0;
                    if (b == c) inverse[c] = 1.0 / sqrt(left);
                    corner[c][b] = left * inverse[b];
                }
            }
            EACH_COLUMN {
                for (int b = 0; b < c; b++) EVERY(STRIP) tile[c][l] -= corner[c][b] * tile[b][l];
                EVERY(STRIP) strip[(j + c) * STRIP + l] = tile[c][l] *= inverse[c];
            }
            if (is_edge) {
                EACH_COLUMN {
                    const ptrdiff_t end = top + STRIP < n ? top + STRIP : n;
                    for (ptrdiff_t i = top > j + c ? top : j + c; i < end; i++)
                        a[(j + c) * n + i] = i == j + c ? corner[c][c] : tile[c][i - top];
                }
            } else {
                EACH_COLUMN EVERY(STRIP) a[(j + c) * n + top + l] = tile[c][l];
            }
        }
    }
    return 1;
}

/* x = L⁻¹ x for each of `count` vectors of length n, from the strips that the above left. */
WIDE static void small_solve(ptrdiff_t n, const double *work, ptrdiff_t count, double *vectors) {
    const ptrdiff_t padded = (n + STRIP - 1) / STRIP * STRIP;
    const double *strips = (const double *)(((uintptr_t)work + 63) & ~(uintptr_t)63);
    for (ptrdiff_t top = 0; top < n; top += STRIP) {
        const double *strip = strips + top * padded, *corner = strip + top * STRIP;
        const int rows = n - top < STRIP ? n - top : STRIP;
        double inverse[STRIP];
        for (int i = 0; i < rows; i++) inverse[i] = 1.0 / corner[i * STRIP + i];
        for (double *x = vectors; x < vectors + count * n; x += n) {
            double sums[COLUMNS][STRIP] = {{0}};
            for (ptrdiff_t k = 0; k < top; k += COLUMNS)
                EACH_COLUMN EVERY(STRIP) sums[c][l] += strip[(k + c) * STRIP + l] * x[k + c];
            EVERY(STRIP) sums[0][l] = (sums[0][l] + sums[1][l]) + (sums[2][l] + sums[3][l]);
            for (int i = 0; i < rows; i++) {
                double left = x[top + i] - sums[0][i];
                for (int k = 0; k < i; k++) left -= corner[k * STRIP + i] * x[top + k];
                x[top + i] = left * inverse[i];
            }
        }
    }
}

#endif
