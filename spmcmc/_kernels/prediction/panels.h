/* Kriging's inner loops in single precision, which has twice the lanes. Nothing is stored between
   them but a few rows of correlations. */
#ifndef SPMCMC_PANELS_H
#define SPMCMC_PANELS_H

#include "core/batches.h"

#define PANEL 16   /* rows of the matrix, stored together for each column up to their diagonal */
#define TOGETHER 6 /* vectors, whose sums then fill the registers */
#define TINY 1e-12 /* anything less is dropped, since its products would be slow subnormals */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define LARGEST_PANELLED 450
#define UNROLLED _Pragma("GCC unroll 6")
#else /* without wide vectors, BLAS is the quicker */
#define LARGEST_PANELLED 0
#define UNROLLED
#endif

/* From a column-major lower triangle, last rows first. `out` holds n (n + 4 PANEL). */
static inline void pack_panels(ptrdiff_t n, const double *lower, float *out) {
    for (ptrdiff_t top = n; top > 0; top -= PANEL)
        for (ptrdiff_t j = 0; j < top; j++)
            for (ptrdiff_t i = top - PANEL; i < top; i++) {
                double value = i < j ? 0.0 : lower[j * n + i];
                *out++ = fabs(value) < TINY ? 0.0f : (float)value;
            }
}

/* As fill_exponential, from one point to n others on three axes, and times each one's loading. */
WIDE static void correlate_singly(
    ptrdiff_t n, const float *sites, const float *point, float a, float b, float *__restrict out
) {
    const float *x = sites, *y = x + n, *z = y + n, *loading = z + n;
    const float x0 = point[0], y0 = point[1], z0 = point[2], rounder = 12582912.0f; /* 1.5 * 2^23 */
    for (ptrdiff_t i = 0; i < n; i++) {
        float dx = x[i] - x0, dy = y[i] - y0, dz = z[i] - z0, d = sqrtf(dx * dx + dy * dy + dz * dz);
        d = d < 30.0f ? d : 30.0f; /* which is as good as infinite, and keeps clear of subnormals */
        float shifted = rounder - d * 1.44269504f, k = shifted - rounder;
        float r = (-d - k * 0.693359375f) + k * 2.12194440e-4f, power;
        float series = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
        uint32_t bits;
        memcpy(&bits, &shifted, sizeof bits);
        bits = (bits + 127) << 23;
        memcpy(&power, &bits, sizeof power);
        series = 1.0f + r * (1.0f + r * (0.5f + r * series));
        out[i] = loading[i] * (1.0f + d * (a + d * b)) * series * power;
    }
}

/* For an n that PANEL divides. */
WIDE static double inner_product(ptrdiff_t n, const float *x, const float *y) {
    float sums[PANEL] = {0};
    for (ptrdiff_t i = 0; i < n; i += PANEL) EVERY(PANEL) sums[l] += x[i + l] * y[i + l];
    EVERY(PANEL / 2) sums[l] += sums[l + PANEL / 2];
    return ((sums[0] + sums[4]) + (sums[1] + sums[5])) + ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}

/* The squared length of the matrix times each of TOGETHER vectors, which are `stride` apart. */
WIDE static void panel_squares(
    ptrdiff_t n, ptrdiff_t stride, const float *column, const float *x, double *out
) {
    float squares[TOGETHER][PANEL] = {{0}};
    for (ptrdiff_t top = n; top > 0; top -= PANEL) {
        float sums[TOGETHER][PANEL] = {{0}};
        for (ptrdiff_t j = 0; j < top; j++, column += PANEL) {
            UNROLLED for (int t = 0; t < TOGETHER; t++) {
                const float value = x[t * stride + j];
                EVERY(PANEL) sums[t][l] += column[l] * value;
            }
        }
        UNROLLED for (int t = 0; t < TOGETHER; t++) EVERY(PANEL) squares[t][l] += sums[t][l] * sums[t][l];
    }
    for (int t = 0; t < TOGETHER; t++) {
        const float *s = squares[t];
        EVERY(PANEL / 2) squares[t][l] += squares[t][l + PANEL / 2];
        out[t] = ((s[0] + s[4]) + (s[1] + s[5])) + ((s[2] + s[6]) + (s[3] + s[7]));
    }
}

#endif
