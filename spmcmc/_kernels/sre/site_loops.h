/* The elementwise loops of a non-Gaussian sweep, written so that compilers vectorise them.
   A site's fine-scale term has prior variance fine * spreads[i]. */
#ifndef SPMCMC_SITE_LOOPS_H
#define SPMCMC_SITE_LOOPS_H

#include "sre/tiles.h"

typedef const double *__restrict Input;
typedef double *__restrict Output;
#define EACH for (ptrdiff_t i = 0; i < n; i++)

/* With one running total, each addition would wait for the last. */
#define RETURN_SUM(term) \
    double sums[LANES] = {0}, total = 0.0; \
    ptrdiff_t start = 0, i; \
    for (; start + LANES <= n; start += LANES) \
        LANEWISE { i = start + j; sums[j] += (term); } \
    for (i = start; i < n; i++) total += (term); \
    EACH_LANE total += sums[j]; \
    return total

WIDE static double sum_of(ptrdiff_t n, Input a) { RETURN_SUM(a[i]); }

WIDE static double sum_of_differences(ptrdiff_t n, Input a, Input b) { RETURN_SUM(a[i] - b[i]); }

WIDE static double fall_in_squares(
    ptrdiff_t n, Input old, Input new_, Input spreads, double old_scale, double new_scale
) {
    RETURN_SUM((old_scale * old[i] * old[i] - new_scale * new_[i] * new_[i]) / spreads[i]);
}

/* The mean share of a site's precision that comes from its data, times n */
WIDE static double total_shrinkage(ptrdiff_t n, double fine, Input spreads, Input weights) {
    RETURN_SUM(1.0 - 1.0 / (1.0 + fine * spreads[i] * weights[i]));
}

/* The sum of log(scale a / b). Since 32 share a logarithm, ratios beyond e^20 may make it infinite. */
WIDE static double sum_of_log_ratios(ptrdiff_t n, double scale, Input a, Input b) {
    double total = 0.0;
    ptrdiff_t i = 0;
    while (i + LANES <= n) {
        double products[LANES];
        EACH_LANE products[j] = 1.0;
        for (int k = 0; k < 32 && i + LANES <= n; k++, i += LANES)
            LANEWISE products[j] *= scale * a[i + j] / b[i + j];
        EACH_LANE total += log(products[j]);
    }
    for (; i < n; i++) total += log(scale * a[i] / b[i]);
    return total;
}

/* out = a + scale b c */
WIDE static void add_products(ptrdiff_t n, Input a, double scale, Input b, Input c, Output out) {
    EACH out[i] = a[i] + scale * b[i] * c[i];
}

/* out = a + b (c - d), with a = 0 if it is NULL */
WIDE static void add_differences(ptrdiff_t n, Input a, Input b, Input c, Input d, Output out) {
    if (a) EACH out[i] = a[i] + b[i] * (c[i] - d[i]);
    else EACH out[i] = b[i] * (c[i] - d[i]);
}

WIDE static void standardise(ptrdiff_t n, Input x, Input mean, Input sd, Output out) {
    EACH out[i] = (x[i] - mean[i]) / sd[i];
}

/* The mode of each term, for a log likelihood with this slope and curvature at zero */
WIDE static void gaussian_modes(
    ptrdiff_t n, double fine, Input spreads, Input slope, Input curvature, Output mean
) {
    EACH mean[i] = slope[i] * fine * spreads[i] / (1.0 + curvature[i] * fine * spreads[i]);
}

/* A bounded step of Newton's method, from the slope and curvature at `mean` */
WIDE static void newton_steps(
    ptrdiff_t n, double fine, Input spreads, Input slope, Input curvature, Output mean, Output sd
) {
    EACH {
        double variance = fine * spreads[i], share = 1.0 / (1.0 + curvature[i] * variance);
        double step = (slope[i] * variance - mean[i]) * share;
        mean[i] += step < -1.0 ? -1.0 : step > 1.0 ? 1.0 : step;
        sd[i] = sqrt(variance * share);
    }
}

/* Each site's precision for its mean, with its term integrated out, and the term's share of it */
WIDE static void partial_pulls(
    ptrdiff_t n, double fine, Input spreads, Input weights, Output precisions, Output pulls
) {
    EACH {
        precisions[i] = weights[i] / (1.0 + fine * spreads[i] * weights[i]);
        pulls[i] = fine * spreads[i] * precisions[i];
    }
}

/* What each site's term adds to the gradient in its mean, as it gives way by `pulls` */
WIDE static void yielding_forces(
    ptrdiff_t n, Input pulls, double precision, Input terms, Input spreads, double seen,
    Input slope, Output out
) {
    EACH out[i] = pulls[i] * (precision * terms[i] / spreads[i] - seen * slope[i]);
}

/* out = seen slope + shares forces[site] */
WIDE static void row_forces(
    ptrdiff_t n, double seen, Input slope, Input shares, Input forces,
    const ptrdiff_t *__restrict site, Output out
) {
    if (site) EACH out[i] = seen * slope[i] + shares[i] * forces[site[i]];
    else EACH out[i] = seen * slope[i] + forces[i];
}

/* Metropolis's rule for each term, where `slack` is the proposal's log ratio less log uniform */
WIDE static void accept_terms(
    ptrdiff_t n, double precision, Input spreads, Input old_value, Input new_value, Input slack,
    Input trial, Output terms
) {
    EACH {
        double old = terms[i], new_ = trial[i];
        double prior = 0.5 * precision * (old * old - new_ * new_) / spreads[i];
        terms[i] = new_value[i] - old_value[i] + prior + slack[i] > 0.0 ? new_ : old;
    }
}

#endif
