/* Products with a sparse matrix kept in tiles of LANES rows. A tile lists the columns that any of
   its rows uses, with LANES values for each, so that one wide instruction serves all its rows. */
#ifndef SPMCMC_TILES_H
#define SPMCMC_TILES_H

#include "core/vector_loops.h"

#define LANES 8
#define EACH_LANE for (int j = 0; j < LANES; j++)
#if defined(__GNUC__) && !defined(__clang__)
#define LANEWISE _Pragma("GCC unroll 1") EACH_LANE /* unrolled first, it would not vectorise */
#else
#define LANEWISE EACH_LANE
#endif
#define TILE_ARGUMENTS \
    ptrdiff_t rows, const ptrdiff_t *__restrict starts, const int *__restrict places, \
    const double *__restrict values

/* out = offset + A x, or A x if offset is NULL */
WIDE static void multiply_tiles(
    TILE_ARGUMENTS, const double *__restrict x, const double *offset, double *__restrict out
) {
    for (ptrdiff_t i = 0; i < rows; i += LANES, starts++) {
        double sums[LANES] = {0};
        for (ptrdiff_t k = starts[0]; k < starts[1]; k++) {
            double own = x[places[k]];
            LANEWISE sums[j] += values[k * LANES + j] * own;
        }
        if (offset && i + LANES <= rows)
            LANEWISE out[i + j] = offset[i + j] + sums[j];
        else
            EACH_LANE if (i + j < rows) out[i + j] = (offset ? offset[i + j] : 0.0) + sums[j];
    }
}

/* Adds each lane's share of A' y to `sums`, which has LANES entries for each column. */
WIDE static void gather_tiles(TILE_ARGUMENTS, const double *__restrict y, double *__restrict sums) {
    for (ptrdiff_t i = 0; i < rows; i += LANES, starts++) {
        double last[LANES] = {0};
        const double *own = y + i;
        if (i + LANES > rows) own = memcpy(last, own, (rows - i) * sizeof(double));
        for (ptrdiff_t k = starts[0]; k < starts[1]; k++) {
            double *column = sums + (ptrdiff_t)places[k] * LANES;
            LANEWISE column[j] += values[k * LANES + j] * own[j];
        }
    }
}

#endif
