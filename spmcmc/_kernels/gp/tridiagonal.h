/* Householder's reduction, for matrices so small that LAPACK spends its time on calls. */
#ifndef SPMCMC_TRIDIAGONAL_H
#define SPMCMC_TRIDIAGONAL_H

#include "core/batches.h"

/* Rotate the symmetric A to tridiagonal form, and x onto the first axis of that form.

   `beside` gets ±|x| and then the off-diagonal. A has both triangles, and columns `stride` apart,
   which is a multiple of BATCH. A is overwritten, and `work` holds 2 stride values. Each step
   reflects onto the last axis left, so that what remains starts at the corner, in whole runs. */
WIDE static void reduce_small(
    ptrdiff_t n, ptrdiff_t stride, double *a, const double *x, double *work, double *diagonal,
    double *beside
) {
    double *v = work, *w = work + stride;
    for (ptrdiff_t size = n; size > 0; size--) {
        const ptrdiff_t last = size - 1;
        double squares = 0, along = 0;
        memset(work, 0, 2 * stride * sizeof(double));
        memcpy(v, x, size * sizeof(double));
        for (ptrdiff_t i = 0; i < size; i++) squares += v[i] * v[i];
        const double length = copysign(sqrt(squares), v[last]);
        v[last] += length;
        const double scale = squares > 1e-280 ? 1 / (length * v[last]) : 0;
        /* A -= v w' + w v', where w = p - (scale / 2) (p'v) v and p = scale A v */
        for (ptrdiff_t i = 0; i < size; i += BATCH) {
            run sum = {0};
            for (ptrdiff_t j = 0; j < size; j++) EACH sum[l] += a[j * stride + i + l] * v[j];
            EACH w[i + l] = scale * sum[l];
        }
        for (ptrdiff_t i = 0; i < size; i++) along += w[i] * v[i];
        for (ptrdiff_t i = 0; i < size; i++) w[i] -= 0.5 * scale * along * v[i];
        for (ptrdiff_t i = 0; i < size; i += BATCH) {
            run near, far;
            EACH near[l] = v[i + l], far[l] = w[i + l];
            for (ptrdiff_t j = 0; j < size; j++) {
                const double vj = v[j], wj = w[j];
                EACH a[j * stride + i + l] -= near[l] * wj + far[l] * vj;
            }
        }
        x = a + last * stride;
        diagonal[n - size] = x[last], beside[n - size] = length;
    }
}

#endif
