/* The elementwise loops that fill correlation matrices, written so that compilers vectorise them.
   Where the loader can choose between versions of a function, each is also built for wide vectors. */
#ifndef SPMCMC_VECTOR_LOOPS_H
#define SPMCMC_VECTOR_LOOPS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define WIDE __attribute__((unused, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 6
#define WIDE __attribute__((unused, target_clones("avx512f", "avx2", "default")))
#else
#define WIDE
#endif

/* A tabulated function has one polynomial for each of 2^PIECE_BITS pieces of each octave. */
#define PIECE_BITS 4
#define TABLE_TERMS 10
#define LOWEST_OCTAVE (-60)

/* exp(-x) for x >= 0, as 2^k exp(r) with |r| <= log(2)/2. libm's exp does not vectorise. */
static inline double exp_minus(double x) {
    const double rounder = 6755399441055744.0; /* 1.5 * 2^52: adding it leaves k in the low bits */
    double y = x < 700.0 ? -x : -700.0;
    double shifted = y * 1.4426950408889634 + rounder;
    double k = shifted - rounder;
    double r = (y - k * 6.93147180369123816490e-01) - k * 1.90821492927058770002e-10;
    double r2 = r * r, r4 = r2 * r2;
    double low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    double middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    double high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600);
    double series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    uint64_t bits;
    double power;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, sizeof power);
    return x < 700.0 ? series * power : 0.0;
}

/* (1 + a x + b x^2) exp(-x) at x = rate * d: the Matern family at 1/2, 3/2 and 5/2. */
WIDE static void fill_exponential(
    ptrdiff_t n, const double *d, double rate, double a, double b, double *out
) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double x = d[i] * rate < 700.0 ? d[i] * rate : 700.0;
        out[i] = (1.0 + x * (a + x * b)) * exp_minus(x);
    }
}

WIDE static void fill_gaussian(ptrdiff_t n, const double *d, double rate, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double x = d[i] * rate;
        out[i] = exp_minus(0.5 * x * x);
    }
}

/* The bits of x name its piece, and what is left of them is the position within it. */
WIDE static void fill_tabulated(
    ptrdiff_t n, const double *d, double rate, const double *table, int64_t pieces, double *out
) {
    const int spare = 52 - PIECE_BITS;
    for (ptrdiff_t i = 0; i < n; i++) {
        double x = d[i] * rate;
        int64_t bits;
        memcpy(&bits, &x, sizeof bits);
        int64_t piece = (bits >> spare) - ((int64_t)(1023 + LOWEST_OCTAVE) << PIECE_BITS);
        if (piece < 0 || piece >= pieces) {
            out[i] = piece < 0 ? 1.0 : 0.0;
            continue;
        }
        double t = (double)(bits & (((int64_t)1 << spare) - 1)) / ((int64_t)1 << (spare - 1)) - 1.0;
        const double *c = table + piece * TABLE_TERMS;
        double value = c[TABLE_TERMS - 1];
        for (int j = TABLE_TERMS - 2; j >= 0; j--) value = value * t + c[j];
        out[i] = value < 0.0 ? 0.0 : value > 1.0 ? 1.0 : value;
    }
}

/* The first piece of a table that fill_tabulated reads for these, and one past the last. */
WIDE static void find_pieces(ptrdiff_t n, const double *d, double rate, int64_t *ends) {
    uint64_t least = UINT64_MAX, most = 0, bits; /* which are in the order of positive doubles */
    for (ptrdiff_t i = 0; i < n; i++) {
        double x = d[i] * rate;
        memcpy(&bits, &x, sizeof bits);
        least = bits - 1 < least ? bits - 1 : least; /* so that zero comes last */
        most = bits > most ? bits : most;
    }
    const int64_t first = (int64_t)(1023 + LOWEST_OCTAVE) << PIECE_BITS;
    ends[0] = (int64_t)(least >> (52 - PIECE_BITS)) - first;
    ends[1] = (int64_t)(most >> (52 - PIECE_BITS)) - first + 1;
}

WIDE static void add_multiple(ptrdiff_t n, double a, const double *x, double *__restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += a * x[i];
}

WIDE static void multiply(ptrdiff_t n, const double *x, double *__restrict out) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] *= x[i];
}

WIDE static void multiply_spherical(ptrdiff_t n, const double *d, double rate, double *out) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double x = d[i] * rate < 1.0 ? d[i] * rate : 1.0;
        out[i] *= (1.0 - x) * (1.0 - x) * (1.0 + 0.5 * x);
    }
}

/* From one point to n others, on any number of axes. Each has a stride from one axis to the next. */
WIDE static void fill_distances(
    ptrdiff_t n, ptrdiff_t axes, const double *others, ptrdiff_t stride, const double *point,
    ptrdiff_t step, double *__restrict out
) {
    /* Up to three take one pass. An axis that is lacking reads the first, and counts for nothing. */
    const double *x = others, *y = x + (axes > 1) * stride, *z = x + (axes > 2) * 2 * stride;
    const double x0 = *point, y0 = point[(axes > 1) * step], z0 = point[(axes > 2) * 2 * step];
    const double has_y = axes > 1, has_z = axes > 2;
    for (ptrdiff_t i = 0; i < n; i++) {
        double dx = x[i] - x0, dy = has_y * (y[i] - y0), dz = has_z * (z[i] - z0);
        out[i] = sqrt(dx * dx + dy * dy + dz * dz);
    }
    for (ptrdiff_t k = 3; k < axes; k++) {
        for (ptrdiff_t i = 0; i < n; i++) {
            double gap = others[k * stride + i] - point[k * step];
            out[i] = sqrt(out[i] * out[i] + gap * gap);
        }
    }
}

/* Multiply n points of the plane by a 2 x 2 matrix. Their second axis is `step` after the first. */
WIDE static void turn_points(
    ptrdiff_t n, const double *m, const double *points, ptrdiff_t step, double *__restrict out
) {
    const double a = m[0], b = m[1], c = m[2], d = m[3];
    for (ptrdiff_t i = 0; i < n; i++) out[i] = a * points[i] + b * points[step + i];
    for (ptrdiff_t i = 0; i < n; i++) out[step + i] = c * points[i] + d * points[step + i];
}

/* Negligible correlations are dropped: their products are subnormal, which stalls a Cholesky. */
WIDE static void add_weighted(
    ptrdiff_t n, double scale, const double *weight, const double *correlation, double *out
) {
    for (ptrdiff_t i = 0; i < n; i++)
        out[i] += scale * weight[i] * (fabs(correlation[i]) < 1e-30 ? 0.0 : correlation[i]);
}

#endif
