/* Many small regressions at once. One is too small to fill a vector register, so each number here
   is a run of BATCH, one for each regression, and every loop over a run is a few vector operations.
   Symmetric matrices keep their lower triangle, row after row. */
#ifndef SPMCMC_BATCHES_H
#define SPMCMC_BATCHES_H

#include "core/vector_loops.h"

#define BATCH 16
/* A loop that has been unrolled is no longer recognised as a vector operation. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8
#define EVERY(count) _Pragma("GCC ivdep") _Pragma("GCC unroll 2") for (int l = 0; l < count; l++)
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE static inline
#define EVERY(count) for (int l = 0; l < count; l++)
#endif
#define EACH EVERY(BATCH)
/* A variable with less than this share of its variance left adds only rounding error. */
#define NEGLIGIBLE 1e-13

typedef double run[BATCH];

static inline ptrdiff_t row_start(ptrdiff_t i) { return (i * (i + 1)) >> 1; }

/* Write each lane's record as `stride` runs. Below, that is the step from variable to variable. */
WIDE static void batch_transpose(ptrdiff_t stride, const double *const *records, double *out) {
    for (int l = 0; l < BATCH; l += 8) {
        const double *a = records[l], *b = records[l + 1], *c = records[l + 2], *d = records[l + 3];
        const double *e = records[l + 4], *f = records[l + 5], *g = records[l + 6];
        const double *h = records[l + 7];
        for (ptrdiff_t k = 0; k < stride; k++) {
            double whole[8] = {a[k], b[k], c[k], d[k], e[k], f[k], g[k], h[k]}; /* for one store */
            memcpy(out + k * BATCH + l, whole, sizeof whole);
        }
    }
}

/* As fill_distances, between all the variables. The triangle that is written has no diagonal. */
WIDE static void batch_distances(
    ptrdiff_t size, ptrdiff_t axes, ptrdiff_t stride, const double *points, double *distances
) {
    const ptrdiff_t y = axes > 1, z = (axes > 2) * 2;
    const double has_y = axes > 1, has_z = axes > 2;
    run *out = (run *)distances;
    for (ptrdiff_t i = 1; i < size; i++) {
        const run *a = (const run *)points + i * stride;
        for (const run *b = (const run *)points; b < a; b += stride, out++) {
            EACH {
                double dx = a[0][l] - b[0][l], dy = has_y * (a[y][l] - b[y][l]);
                double dz = has_z * (a[z][l] - b[z][l]);
                (*out)[l] = sqrt(dx * dx + dy * dy + dz * dz);
            }
            for (ptrdiff_t k = 3; k < axes; k++) EACH (*out)[l] = hypot((*out)[l], a[k][l] - b[k][l]);
        }
    }
}

/* A = variance D R D, plus what A held if `adding`. R is laid out as the distances are. */
WIDE static void batch_covariance(
    ptrdiff_t size, ptrdiff_t stride, double variance, const double *loadings,
    const double *correlations, int adding, double *matrix
) {
    const run *d = (const run *)loadings, *r = (const run *)correlations;
    run *a = (run *)matrix, scale;
    for (ptrdiff_t i = 0; i < size; i++, a++) {
        EACH scale[l] = variance * d[i * stride][l];
        for (ptrdiff_t j = 0; j < i; j++, a++, r++) {
            /* As in add_weighted, products of tiny correlations would be slow subnormals. */
            if (adding) {
                EACH (*a)[l] += scale[l] * d[j * stride][l] * ((*r)[l] < 1e-30 ? 0.0 : (*r)[l]);
            } else {
                EACH (*a)[l] = scale[l] * d[j * stride][l] * ((*r)[l] < 1e-30 ? 0.0 : (*r)[l]);
            }
        }
        EACH (*a)[l] = (adding ? (*a)[l] : 0.0) + scale[l] * d[i * stride][l];
    }
}

/* From row j of U, that of L in `scaled`, and the pivot and its inverse. */
ALWAYS_INLINE void pivot(
    ptrdiff_t j, double noise, const double *noisy, run *row, run *inverse, run *scaled, double *out
) {
    run whole, left;
    EACH whole[l] = left[l] = row[j][l] + noise * noisy[l];
    for (ptrdiff_t k = 0; k < j; k++) {
        EACH {
            scaled[k][l] = row[k][l] * inverse[k][l];
            left[l] -= row[k][l] * scaled[k][l];
        }
    }
    EACH {
        out[l] = left[l] > NEGLIGIBLE * whole[l] ? left[l] : 0.0;
        inverse[j][l] = left[l] > NEGLIGIBLE * whole[l] ? 1.0 / left[l] : 0.0;
    }
}

/* Regress the last variable on the others, for the covariance A + noise diag(noisy).

   A becomes U = L D, where L D L' is that covariance. `weights` gets the coefficients and then the
   residual variance, which is zero if it is negligible. `work` holds 3 size runs. */
WIDE static void batch_regress(
    ptrdiff_t size, ptrdiff_t stride, double noise, const double *noisy, double *matrix,
    double *work, double *weights
) {
    const run *has_noise = (const run *)noisy;
    run *a = (run *)matrix, *inverse = (run *)work, *b = (run *)weights;
    run *first = inverse + size, *second = first + size;
    run s0, s1, s2, s3;
    const ptrdiff_t last = size - 1;
    /* Two columns and two rows at a time: four sums hide one another's latency, and share loads. */
    for (ptrdiff_t j = 0; j < size; j += 2) {
        run *upper = a + row_start(j), *lower = upper + j + 1;
        pivot(j, noise, has_noise[j * stride], upper, inverse, first, b[last]);
        if (j == last) break;
        EACH s0[l] = lower[j][l];
        for (ptrdiff_t k = 0; k < j; k++) EACH s0[l] -= lower[k][l] * first[k][l];
        EACH lower[j][l] = s0[l];
        pivot(j + 1, noise, has_noise[(j + 1) * stride], lower, inverse, second, b[last]);
        for (ptrdiff_t i = j + 2; i < size; i += 2) {
            run *r0 = a + row_start(i), *r1 = i < last ? r0 + i + 1 : r0;
            EACH s0[l] = r0[j][l], s1[l] = r0[j + 1][l], s2[l] = r1[j][l], s3[l] = r1[j + 1][l];
            for (ptrdiff_t k = 0; k < j; k++) {
                EACH {
                    s0[l] -= r0[k][l] * first[k][l], s1[l] -= r0[k][l] * second[k][l];
                    s2[l] -= r1[k][l] * first[k][l], s3[l] -= r1[k][l] * second[k][l];
                }
            }
            EACH r0[j][l] = s0[l], r0[j + 1][l] = s1[l] - s0[l] * second[j][l];
            EACH r1[j][l] = s2[l], r1[j + 1][l] = s3[l] - s2[l] * second[j][l];
        }
    }
    memcpy(b, a + row_start(last), last * sizeof(run));
    for (ptrdiff_t i = last - 1; i >= 0; i--) {
        const run *row = a + row_start(i);
        EACH s0[l] = b[i][l] *= inverse[i][l];
        for (ptrdiff_t k = i - 1; k >= 0; k--) EACH b[k][l] -= row[k][l] * s0[l];
    }
}

/* For each column of values, the last variable less the weighted sum of the others. */
WIDE static void batch_residuals(
    ptrdiff_t size, ptrdiff_t stride, ptrdiff_t columns, const double *weights,
    const double *values, double *residuals
) {
    const run *b = (const run *)weights, *v = (const run *)values;
    run *out = (run *)residuals, sum;
    for (ptrdiff_t c = 0; c < columns; c++) {
        EACH sum[l] = v[(size - 1) * stride + c][l];
        for (ptrdiff_t k = 0; k < size - 1; k++) EACH sum[l] -= b[k][l] * v[k * stride + c][l];
        EACH out[c][l] = sum[l];
    }
}

#endif
