/* The steps of a Kalman filter over `size` states, of which the last `moving` change in time. */
#ifndef SPMCMC_FILTERING_H
#define SPMCMC_FILTERING_H

#include "core/batches.h"

/* P -= g g'. Both triangles are kept, so that every row is one contiguous run. */
WIDE static void remove_outer(ptrdiff_t size, const double *__restrict g, double *__restrict p) {
    for (ptrdiff_t i = 0; i < size; i++, p += size)
        for (ptrdiff_t j = 0; j < size; j++) p[j] -= g[i] * g[j];
}

/* Let time pass: the moving states keep `kept` of their values, and are topped up to `prior`. */
WIDE static void fade(
    ptrdiff_t size, ptrdiff_t moving, double kept, const double *prior, double *__restrict p
) {
    const ptrdiff_t still = size - moving;
    const double both = kept * kept, fresh = (1 - kept) * (1 + kept);
    for (ptrdiff_t i = 0; i < size; i++, p += size, prior += size) {
        if (i < still) {
            for (ptrdiff_t j = still; j < size; j++) p[j] *= kept;
        } else {
            for (ptrdiff_t j = 0; j < still; j++) p[j] *= kept;
            for (ptrdiff_t j = still; j < size; j++) p[j] = both * p[j] + fresh * prior[j];
        }
    }
}

/* Replace up to BATCH columns of n values by their standardised innovations. Step i reads value
   order[i], which is the sum of p `states` times their `loadings`. `means` holds `size` runs. */
WIDE static void innovate(
    ptrdiff_t n, ptrdiff_t size, ptrdiff_t moving, ptrdiff_t p, const ptrdiff_t *order,
    const ptrdiff_t *states, const double *loadings, const double *kept, const double *scales,
    const double *gains, ptrdiff_t columns, double *values, double *means
) {
    run *m = (run *)means, error;
    memset(means, 0, size * sizeof(run));
    for (ptrdiff_t i = 0; i < n; i++, gains += size, states += p, loadings += p) {
        if (kept[i] < 1)
            for (ptrdiff_t j = size - moving; j < size; j++) EACH m[j][l] *= kept[i];
        EACH error[l] = 0;
        for (ptrdiff_t c = 0; c < columns; c++) error[c] = values[c * n + order[i]];
        for (ptrdiff_t k = 0; k < p; k++) EACH error[l] -= loadings[k] * m[states[k]][l];
        EACH error[l] *= scales[i];
        for (ptrdiff_t c = 0; c < columns; c++) values[c * n + order[i]] = error[c];
        /* A column that is zero for long would decay into slow subnormal numbers. */
        EACH error[l] += 1e-150;
        for (ptrdiff_t j = 0; j < size; j++) EACH m[j][l] += gains[j] * error[l];
    }
}

#endif
