/* The auxiliary lattice's loops over sites and nodes, written so that compilers vectorise them. */
#ifndef SPMCMC_LATTICE_LOOPS_H
#define SPMCMC_LATTICE_LOOPS_H

#include "core/vector_loops.h"

#if defined(_MSC_VER)
#define restrict __restrict
#endif

#define BLOCK 128 /* sites handled at once: their weights stay in the fastest cache */
#define LANES 8
#define SUMS 16
#define SPREAD 24

static inline double spherical(double x) {
    x = x < 1.0 ? x : 1.0;
    return (1.0 - x) * (1.0 - x) * (1.0 + 0.5 * x);
}

/* Correlations with a row of nodes that starts `first` steps to the right, and is `up` away. */
WIDE static void correlate_row(int n, double first, double step, double up, double *restrict out) {
    for (int l = 0; l < n; l++) {
        double across = (first + l) * step;
        out[l] = spherical(sqrt(across * across + up * up));
    }
}

/* w = Q r and explained = r'Q r on each site's nine nodes. distance and w are 9 x BLOCK. */
WIDE static void weigh_nine(
    ptrdiff_t n, const double *restrict distance, double rate, double h, double v, double d,
    double *restrict w, double *restrict explained
) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double r[9], beside[9], total = 0.0;
        for (int j = 0; j < 9; j++) r[j] = spherical(distance[j * BLOCK + i] * rate);
        for (int j = 0; j < 9; j += 3) {
            beside[j] = beside[j + 2] = r[j + 1];
            beside[j + 1] = r[j] + r[j + 2];
        }
        for (int j = 0; j < 3; j++) {
            double pull = v * r[j + 3] + d * beside[j + 3];
            double below = r[j] - h * beside[j] - pull, above = r[j + 6] - h * beside[j + 6] - pull;
            double middle = r[j + 3] - h * beside[j + 3] - v * (r[j] + r[j + 6])
                - d * (beside[j] + beside[j + 6]);
            w[j * BLOCK + i] = below;
            w[(j + 3) * BLOCK + i] = middle;
            w[(j + 6) * BLOCK + i] = above;
            total += below * r[j] + middle * r[j + 3] + above * r[j + 6];
        }
        explained[i] = total;
    }
}

WIDE static void gather_nine(
    ptrdiff_t n, const double *restrict w, const int *restrict node, ptrdiff_t stride,
    const double *restrict z, double *restrict out
) {
    for (ptrdiff_t i = 0; i < n; i++) {
        double rows[3];
        for (int k = 0; k < 3; k++) {
            const double *row = z + (k - 1) * stride, *own = w + 3 * k * BLOCK + i;
            rows[k] = own[0] * row[node[i] - 1] + own[BLOCK] * row[node[i]]
                + own[2 * BLOCK] * row[node[i] + 1];
        }
        out[i] = rows[0] + rows[1] + rows[2];
    }
}

/* The normal equations have 13 bands. Band b links a node with the one that is (b + 2) / 5 rows and
   (b + 2) % 5 - 2 columns on. So if a site's weights are laid out five to a row, those from any one
   onwards are in the order of the bands. */
WIDE static void spread_nine(ptrdiff_t n, const double *restrict w, double *restrict spread) {
    for (ptrdiff_t i = 0; i < n; i++)
        for (int a = 0; a < 9; a++) spread[i * SPREAD + a / 3 * 5 + a % 3] = w[a * BLOCK + i];
}

static inline void add_lanes(double a, const double *restrict x, double *restrict y) {
#pragma GCC unroll 1
    for (int lane = 0; lane < LANES; lane++) y[lane] += a * x[lane];
}

/* Add sites whose nearest nodes share a row to the sums of three rows, SUMS for each node. The
   row's first place is `origin`. */
WIDE static void scatter_nine(
    ptrdiff_t n, const double *restrict spread, const int *restrict node, ptrdiff_t origin,
    const double *restrict precision, const double *restrict y, double *const *rows,
    ptrdiff_t stride, double *restrict pull
) {
    for (ptrdiff_t i = 0; i < n; i++) {
#pragma GCC unroll 9
        for (int a = 0; a < 9; a++) {
            const double *onwards = spread + i * SPREAD + a / 3 * 5 + a % 3;
            double *restrict sums = rows[a / 3] + (node[i] - origin + a % 3 - 1) * SUMS;
            double scaled = precision[i] * onwards[0];
            pull[node[i] + (a / 3 - 1) * stride + a % 3 - 1] += scaled * y[i];
            add_lanes(scaled, onwards, sums);
            if (a < 3) add_lanes(scaled, onwards + LANES, sums + LANES);
        }
    }
}

/* Move a finished row's sums to the bands, adding Q's own entry to each. */
WIDE static void store_row(
    ptrdiff_t n, double *restrict sums, const double *restrict own, ptrdiff_t size,
    double *restrict bands
) {
#pragma GCC ivdep
    for (ptrdiff_t l = 0; l < n; l++) {
#pragma GCC unroll 13
        for (int b = 0; b < 13; b++) bands[b * size + l] = own[b] + sums[l * SUMS + b];
    }
    memset(sums, 0, n * SUMS * sizeof(double));
}

/* A row's Gibbs updates are z[l] = out[l] - first[l] z[l - 1] - second[l] z[l - 2], from left to
   right. On entry out holds the noise. */
WIDE static void prepare_row(
    ptrdiff_t n, const double *restrict bands, ptrdiff_t size, ptrdiff_t stride,
    const double *restrict pull, double heed, const double *restrict z,
    double *restrict out, double *restrict first, double *restrict second
) {
    for (ptrdiff_t l = 0; l < n; l++) {
        double ahead = heed * pull[l] - bands[size + l] * z[l + 1] - bands[2 * size + l] * z[l + 2];
        double behind = 0.0, variance = 1.0 / bands[l];
#pragma GCC unroll 10
        for (int b = 3; b < 13; b++) {
            ptrdiff_t offset = (b + 2) / 5 * stride + (b + 2) % 5 - 2;
            ahead -= bands[b * size + l] * z[l + offset];
            behind += bands[b * size + l - offset] * z[l - offset];
        }
        out[l] = variance * (ahead - behind) + sqrt(variance) * out[l];
        first[l] = variance * bands[size + l - 1];
        second[l] = variance * bands[2 * size + l - 2];
    }
}

/* The sum of the logarithms of up to BLOCK positive numbers: multiply their mantissas, and add
   their exponents. */
WIDE static double sum_logs(ptrdiff_t n, const double *restrict x) {
    double mantissas[BLOCK], lanes[LANES], product = 1.0;
    int64_t exponent = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        int64_t bits;
        memcpy(&bits, x + i, sizeof bits);
        exponent += (int64_t)((uint64_t)bits >> 52);
        bits = (bits & 0x000FFFFFFFFFFFFF) | 0x3FF0000000000000;
        memcpy(mantissas + i, &bits, sizeof bits);
    }
    for (ptrdiff_t i = n; i % LANES; i++) mantissas[i] = 1.0;
    for (int j = 0; j < LANES; j++) lanes[j] = 1.0;
    for (ptrdiff_t i = 0; i < n; i += LANES)
        for (int j = 0; j < LANES; j++) lanes[j] *= mantissas[i + j];
    for (int j = 0; j < LANES; j++) product *= lanes[j];
    return log(product) + 0.6931471805599453 * (double)(exponent - 1023 * n);
}

/* Replace r'Q r by the precision 1 / (ratio + 1 - r'Q r). Count the sites at which it is above 1. */
WIDE static int64_t to_precisions(ptrdiff_t n, double ratio, double *restrict x) {
    int64_t broken = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        broken += !(x[i] <= 1.0 + 1e-12);
        x[i] = 1.0 / (ratio + (x[i] < 1.0 ? 1.0 - x[i] : 0.0));
    }
    return broken;
}

/* Replace mean by (y - mean)^2. */
WIDE static void square_errors(ptrdiff_t n, const double *restrict y, double *restrict mean) {
    for (ptrdiff_t i = 0; i < n; i++) mean[i] = (y[i] - mean[i]) * (y[i] - mean[i]);
}

WIDE static void add_scaled(ptrdiff_t n, double a, const double *restrict x, double *restrict y) {
    for (ptrdiff_t i = 0; i < n; i++) y[i] += a * x[i];
}

/* out = scale exp(rate share) x, for |rate share| < 700. */
WIDE static void stretch(
    ptrdiff_t n, double scale, double rate, const double *restrict share, const double *restrict x,
    double *restrict out
) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] = scale * exp_minus(-rate * share[i]) * x[i];
}

/* out = Q z along one row of nodes. */
WIDE static void multiply_row(
    ptrdiff_t n, ptrdiff_t stride, double h, double v, double d, const double *restrict z,
    double *restrict out
) {
    const double *below = z - stride, *above = z + stride;
    for (ptrdiff_t l = 0; l < n; l++)
        out[l] = z[l] - h * (z[l - 1] + z[l + 1]) - v * (below[l] + above[l])
            - d * (below[l - 1] + below[l + 1] + above[l - 1] + above[l + 1]);
}

#undef restrict /* Microsoft's own headers use the word, in __declspec(restrict) */

#endif
