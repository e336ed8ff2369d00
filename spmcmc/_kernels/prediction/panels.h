/* Many vectors times one small triangular matrix. OpenBLAS takes 1.4 times as long. */
#ifndef SPMCMC_PANELS_H
#define SPMCMC_PANELS_H

#include "core/batches.h"

#define PANEL 8    /* rows of the matrix, stored together for each column up to their diagonal */
#define TOGETHER 6 /* vectors, whose sums then fill the registers */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LARGEST_PANELLED 320
#define UNROLLED _Pragma("GCC unroll 6")
#else /* without wide vectors, BLAS is the quicker */
#define LARGEST_PANELLED 0
#define UNROLLED
#endif

/* From a column-major lower triangle. `out` holds n (n + 4 PANEL). */
static inline void pack_panels(ptrdiff_t n, const double *lower, double *out) {
    for (ptrdiff_t top = n; top > 0; top -= PANEL)
        for (ptrdiff_t j = 0; j < top; j++)
            for (ptrdiff_t i = top - PANEL; i < top; i++) *out++ = i < j ? 0.0 : lower[j * n + i];
}

/* In place, from the last entries to the first, for a number of vectors that TOGETHER divides. */
WIDE static void multiply_panels(ptrdiff_t n, ptrdiff_t count, const double *panels, double *x) {
    for (; count > 0; count -= TOGETHER, x += TOGETHER * n) {
        const double *column = panels;
        for (ptrdiff_t top = n; top > 0; top -= PANEL) {
            double sums[TOGETHER][PANEL] = {{0}};
            for (ptrdiff_t j = 0; j < top; j++, column += PANEL) {
                UNROLLED for (int t = 0; t < TOGETHER; t++) {
                    const double value = x[t * n + j];
                    EVERY(PANEL) sums[t][l] += column[l] * value;
                }
            }
            const ptrdiff_t spare = top < PANEL ? PANEL - top : 0;
            UNROLLED for (int t = 0; t < TOGETHER; t++) {
                double whole[PANEL];
                EVERY(PANEL) whole[l] = sums[t][l];
                if (spare) {
                    memcpy(x + t * n, whole + spare, top * sizeof(double));
                } else {
                    memcpy(x + t * n + top - PANEL, whole, sizeof whole);
                }
            }
        }
    }
}

#endif
