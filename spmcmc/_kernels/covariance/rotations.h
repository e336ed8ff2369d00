/* The inner loops of a sweep over Givens angles. */
#ifndef SPMCMC_ROTATIONS_H
#define SPMCMC_ROTATIONS_H

#include "core/batches.h"

#define LANES 8

/* For angles within pi/2, by series for half the angle: quicker than libm's general functions. */
static inline void cosine_and_sine(double angle, double *c, double *s) {
    double x = 0.5 * angle, y = x * x, z = y * y;
    double sine = x * ((1 - y * (1.0 / 6)) + z * ((1.0 / 120 - y * (1.0 / 5040))
        + z * ((1.0 / 362880 - y * (1.0 / 39916800))
        + z * (1.0 / 6227020800 - y * (1.0 / 1307674368000)))));
    double cosine = (1 - y * 0.5) + z * ((1.0 / 24 - y * (1.0 / 720))
        + z * ((1.0 / 40320 - y * (1.0 / 3628800))
        + z * ((1.0 / 479001600 - y * (1.0 / 87178291200)) + z * (1.0 / 20922789888000))));
    *c = (cosine - sine) * (cosine + sine);
    *s = 2 * sine * cosine;
}

/* (x, y) <- (c x + s y, c y - s x) */
WIDE static void rotate(ptrdiff_t n, double c, double s, double *x, double *y) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double first = x[i], second = y[i];
        x[i] = c * first + s * second;
        y[i] = c * second - s * first;
    }
}

/* In these two, n is a multiple of LANES. Each of `count` vectors u, `stride` apart, has a pair
   (a, b) in `steps`, and would move by a x + b y. */

/* Rotate x and y, and return the growth that those moves would then bring to the sum of |u|^2 / 2.
   A compiler may not reorder a sum, so it is kept in lanes. */
WIDE static double rotate_and_try(
    ptrdiff_t n, double c, double s, double *x, double *y, ptrdiff_t count, const double *steps,
    const double *u, ptrdiff_t stride
) {
    double sums[LANES] = {0}, first[LANES], second[LANES];
    for (ptrdiff_t i = 0; i < n; i += LANES) {
        EVERY(LANES) first[l] = c * x[i + l] + s * y[i + l];
        EVERY(LANES) second[l] = c * y[i + l] - s * x[i + l];
        memcpy(x + i, first, sizeof first);
        memcpy(y + i, second, sizeof second);
        for (ptrdiff_t k = 0; k < count; k++) {
            const double a = steps[2 * k], b = steps[2 * k + 1], *own = u + k * stride + i;
            EVERY(LANES) {
                double move = a * first[l] + b * second[l];
                sums[l] += move * (own[l] + 0.5 * move);
            }
        }
    }
    return (sums[0] + sums[4]) + (sums[2] + sums[6]) + ((sums[1] + sums[5]) + (sums[3] + sums[7]));
}

WIDE static void take_steps(
    ptrdiff_t n, const double *x, const double *y, ptrdiff_t count, const double *steps, double *u,
    ptrdiff_t stride
) {
    for (ptrdiff_t k = 0; k < count; k++, u += stride) {
        const double a = steps[2 * k], b = steps[2 * k + 1];
        for (ptrdiff_t i = 0; i < n; i += LANES)
            EVERY(LANES) u[i + l] += a * x[i + l] + b * y[i + l];
    }
}

#endif
