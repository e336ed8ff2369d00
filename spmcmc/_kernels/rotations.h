/* The inner loops of a sweep over Givens angles. */
#ifndef SPMCMC_ROTATIONS_H
#define SPMCMC_ROTATIONS_H

#include "vector_loops.h"

#define LANES 4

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

/* u += a x + b y */
WIDE static void add_two(
    ptrdiff_t n, double a, const double *x, double b, const double *y, double *u
) {
    for (ptrdiff_t i = 0; i < n; i++) u[i] += a * x[i] + b * y[i];
}

/* x.u, y.u, x.x, y.y and x.y. A compiler may not reorder a sum, so each is kept in lanes. */
WIDE static void five_products(
    ptrdiff_t n, const double *x, const double *y, const double *u, double *out
) {
    double xu[LANES] = {0}, yu[LANES] = {0}, xx[LANES] = {0}, yy[LANES] = {0}, xy[LANES] = {0};
    ptrdiff_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        for (int k = 0; k < LANES; k++) xu[k] += x[i + k] * u[i + k];
        for (int k = 0; k < LANES; k++) yu[k] += y[i + k] * u[i + k];
        for (int k = 0; k < LANES; k++) xx[k] += x[i + k] * x[i + k];
        for (int k = 0; k < LANES; k++) yy[k] += y[i + k] * y[i + k];
        for (int k = 0; k < LANES; k++) xy[k] += x[i + k] * y[i + k];
    }
    double sums[5] = {0};
    for (int k = 0; k < LANES; k++) {
        sums[0] += xu[k], sums[1] += yu[k], sums[2] += xx[k], sums[3] += yy[k], sums[4] += xy[k];
    }
    for (; i < n; i++) {
        sums[0] += x[i] * u[i], sums[1] += y[i] * u[i];
        sums[2] += x[i] * x[i], sums[3] += y[i] * y[i], sums[4] += x[i] * y[i];
    }
    memcpy(out, sums, sizeof sums);
}

#endif
