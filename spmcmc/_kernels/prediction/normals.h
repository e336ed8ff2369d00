/* Mixtures of normal distributions, a BATCH of them at once. Each component is three runs: its
   weight, its mean and the inverse of its sd. */
#ifndef SPMCMC_NORMALS_H
#define SPMCMC_NORMALS_H

#include "core/batches.h"

/* P(Z > x) exp(x^2 / 2) for x >= 0, to a relative 2e-9: a Chebyshev fit in t = 4 / (4 + x). */
static inline double scaled_tail(double x) {
    double t = 4.0 / (4.0 + x), u = 2.0 * t - 1.0, u2 = u * u, u4 = u2 * u2;
    double low = (0.1888212826039 + u * 0.1519741577512) + u2 * (0.09678435029239 + u * 0.04663054174606);
    double middle = (0.01509914065527 + u * 0.001884419369206) - u2 * (8.698970026615e-4 + u * 4.054874878575e-4);
    double high = (3.323615888266e-5 + u * 5.387101135458e-5) - u2 * (2.749770676671e-7 + u * 5.287619264318e-6);
    return t * (low + u4 * (middle + u4 * (high - u4 * 5.267644007203e-8)));
}

/* Three runs: P(sign X < x), and its first two derivatives in x. */
WIDE static void mixture_at(
    ptrdiff_t count, const double *components, double sign, const double *x, double *out
) {
    run below = {0}, density = {0}, slope = {0};
    for (const run *c = (const run *)components; count > 0; count--, c += 3) {
        EACH {
            double z = (x[l] - sign * c[1][l]) * c[2][l];
            z = z > 30.0 ? 30.0 : z < -30.0 ? -30.0 : z; /* which keeps clear of slow subnormals */
            double bell = c[0][l] * exp_minus(0.5 * z * z), tail = bell * scaled_tail(fabs(z));
            below[l] += z < 0.0 ? tail : c[0][l] - tail;
            bell *= 0.3989422804014327 * c[2][l];
            density[l] += bell;
            slope[l] -= bell * z * c[2][l];
        }
    }
    EACH out[l] = below[l], out[BATCH + l] = density[l], out[2 * BATCH + l] = slope[l];
}

#endif
