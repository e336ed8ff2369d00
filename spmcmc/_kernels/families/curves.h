/* Log likelihoods a u - b curve(u), at u = sign * (y + fine) + c + shift, with their slope and
   downward curvature in y. The first two are written so that compilers vectorise them. */
#ifndef SPMCMC_CURVES_H
#define SPMCMC_CURVES_H

#include "core/vector_loops.h"

#define CURVE_ARGUMENTS \
    ptrdiff_t n, const double *__restrict y, const double *__restrict fine, \
    double sign, double shift, \
    const double *__restrict a, const double *__restrict b, const double *__restrict c, \
    double *__restrict value, double *__restrict slope, double *__restrict curvature

typedef void CurveLoop(CURVE_ARGUMENTS);

/* Beyond this, exp(u) stays put: the likelihood is nothing long before, and must not overflow. */
#define LARGEST_EXPONENT 300.0

WIDE static void exponential_curve(CURVE_ARGUMENTS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double u = sign * (y[i] + fine[i]) + c[i] + shift;
        double mean = b[i] * exp_minus(u < LARGEST_EXPONENT ? -u : -LARGEST_EXPONENT);
        value[i] = a[i] * u - mean;
        slope[i] = sign * (a[i] - mean);
        curvature[i] = mean;
    }
}

/* log(1 + t) for t in [0, 1], as 2 atanh(s) with s <= 1/3. */
static inline double log_one_plus(double t) {
    double s = t / (2.0 + t), x = s * s, x2 = x * x, x4 = x2 * x2;
    double p0 = (1.0 + x * (1.0 / 3)) + x2 * (1.0 / 5 + x * (1.0 / 7));
    double p1 = (1.0 / 9 + x * (1.0 / 11)) + x2 * (1.0 / 13 + x * (1.0 / 15));
    double p2 = (1.0 / 17 + x * (1.0 / 19)) + x2 * (1.0 / 21 + x * (1.0 / 23));
    double p3 = (1.0 / 25 + x * (1.0 / 27)) + x2 * (1.0 / 29 + x * (1.0 / 31));
    return 2.0 * s * (p0 + x4 * (p1 + x4 * (p2 + x4 * p3)));
}

/* curve(u) = log(1 + exp(u)) */
WIDE static void softplus_curve(CURVE_ARGUMENTS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double u = sign * (y[i] + fine[i]) + c[i] + shift;
        double t = exp_minus(fabs(u)), larger = 1.0 / (1.0 + t), smaller = t * larger;
        double linear = u > 0.0 ? a[i] - b[i] : a[i];
        value[i] = linear * u - b[i] * log_one_plus(t);
        slope[i] = sign * (linear + b[i] * (u > 0.0 ? smaller : -smaller));
        curvature[i] = b[i] * larger * smaller;
    }
}

/* Add count * log Phi(u) and its derivatives, where u moves with y as `sign` says. */
static inline void add_log_phi(
    double count, double u, double sign, double *value, double *slope, double *curvature
) {
    double log_phi, hazard, excess;
    if (count == 0.0) return;
    if (u > -20.0) {
        double phi = 0.5 * erfc(-u * 0.7071067811865476);
        log_phi = log(phi);
        hazard = 0.3989422804014327 * exp_minus(0.5 * u * u) / phi;
        excess = hazard + u;
    } else { /* Laplace's continued fraction, where erfc would soon underflow */
        excess = 0.0;
        for (int k = 12; k > 0; k--) excess = k / (excess - u);
        hazard = excess - u;
        log_phi = -0.5 * u * u - 0.9189385332046727 - log(hazard);
    }
    *value += count * log_phi;
    *slope += sign * count * hazard;
    *curvature += count * hazard * excess;
}

/* a log Phi(u) + (b - a) log Phi(-u), which is not of the form above */
static inline void probit_curve(CURVE_ARGUMENTS) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double u = sign * (y[i] + fine[i]) + c[i] + shift;
        value[i] = slope[i] = curvature[i] = 0.0;
        add_log_phi(a[i], u, sign, value + i, slope + i, curvature + i);
        add_log_phi(b[i] - a[i], -u, -sign, value + i, slope + i, curvature + i);
    }
}

/* b (a m^(1 - p) / (1 - p) - m^(2 - p) / (2 - p)) at m = exp(u), where b has the factor `shape` */
WIDE static void tweedie_curve(
    ptrdiff_t n, const double *__restrict y, const double *__restrict fine, double shift,
    double shape, double p, const double *__restrict a, const double *__restrict b,
    double *__restrict value, double *__restrict slope, double *__restrict curvature
) {
    const double below = p - 1.0, above = 2.0 - p;
    for (ptrdiff_t i = 0; i < n; i++) {
        double u = y[i] + fine[i] + shift;
        u = u < LARGEST_EXPONENT ? u > -LARGEST_EXPONENT ? u : -LARGEST_EXPONENT : LARGEST_EXPONENT;
        double seen = shape * b[i] * a[i] * exp_minus(below * u);
        double expected = shape * b[i] * exp_minus(-above * u);
        value[i] = -seen * (1.0 / below) - expected * (1.0 / above);
        slope[i] = seen - expected;
        curvature[i] = below * seen + above * expected;
    }
}

WIDE static void exponentiate(ptrdiff_t n, const double *__restrict x, double *__restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = exp_minus(x[i] < 1.0 ? -x[i] : -1.0);
}

#endif
