/* The loops of a sparse Cholesky factor. A panel is some consecutive columns that share their rows,
   stored as a dense block by columns. Its first rows are those of its own columns. */
#ifndef SPMCMC_PANELS_H
#define SPMCMC_PANELS_H

#include "core/vector_loops.h"

typedef struct {
    ptrdiff_t width, height;
    ptrdiff_t rows, values, targets; /* where its own start in each array */
} Panel;

/* A pivot below this share of its diagonal entry is rounding error. */
#define LEAST_PIVOT 1e-13

/* y -= A x, where A's columns are `step` apart and x's entries are `x_step` apart. */
static inline void take_product(
    ptrdiff_t n, ptrdiff_t width, const double *a, ptrdiff_t step, const double *x, ptrdiff_t x_step,
    double *__restrict y
) {
    ptrdiff_t k = 0;
    for (; k + 4 <= width; k += 4, a += 4 * step, x += 4 * x_step) {
        double x0 = x[0], x1 = x[x_step], x2 = x[2 * x_step], x3 = x[3 * x_step];
        for (ptrdiff_t i = 0; i < n; i++)
            y[i] -= (a[i] * x0 + a[step + i] * x1) + (a[2 * step + i] * x2 + a[3 * step + i] * x3);
    }
    for (; k < width; k++, a += step, x += x_step) {
        double x0 = x[0];
        for (ptrdiff_t i = 0; i < n; i++) y[i] -= a[i] * x0;
    }
}

static inline double inner_product(ptrdiff_t n, const double *a, const double *b) {
    double sums[4] = {0, 0, 0, 0}, rest = 0;
    ptrdiff_t i = 0;
    for (; i + 4 <= n; i += 4)
        for (int k = 0; k < 4; k++) sums[k] += a[i + k] * b[i + k];
    for (; i < n; i++) rest += a[i] * b[i];
    return rest + ((sums[0] + sums[2]) + (sums[1] + sums[3]));
}

/* In place. `inverses` comes with the matrix's diagonal, and leaves with one over the factor's.
   `targets` says where each entry of a panel's outer product goes. Zero if it is singular. */
WIDE static int panels_factorise(
    ptrdiff_t count, const Panel *panels, const int *targets, double *values, double *inverses,
    double *work
) {
    for (const Panel *p = panels; p < panels + count; inverses += p->width, p++) {
        ptrdiff_t w = p->width, h = p->height;
        double *block = values + p->values;
        const int *target = targets + p->targets;
        for (ptrdiff_t j = 0; j < w; j++) {
            double *column = block + j * h;
            take_product(h - j, j, block + j, h, block + j, h, column + j);
            if (!(column[j] > LEAST_PIVOT * inverses[j])) return 0;
            double scale = inverses[j] = 1 / sqrt(column[j]);
            for (ptrdiff_t i = j; i < h; i++) column[i] *= scale;
        }
        for (ptrdiff_t j = w; j < h; j++) {
            if (w == 1) {
                double own = block[j];
                for (ptrdiff_t i = j; i < h; i++) values[*target++] -= block[i] * own;
                continue;
            }
            memset(work, 0, (h - j) * sizeof(double));
            take_product(h - j, w, block + j, h, block + j, h, work);
            for (ptrdiff_t i = 0; i < h - j; i++) values[*target++] += work[i];
        }
    }
    return 1;
}

/* x = L^-1 x */
WIDE static void panels_solve(
    ptrdiff_t count, const Panel *panels, const int *rows, const double *values,
    const double *inverses, double *x, double *work
) {
    double *own = x;
    for (const Panel *p = panels; p < panels + count; inverses += p->width, own += p->width, p++) {
        ptrdiff_t w = p->width, h = p->height;
        const double *block = values + p->values;
        const int *row = rows + p->rows;
        for (ptrdiff_t j = 0; j < w; j++) {
            double value = own[j] *= inverses[j];
            for (ptrdiff_t i = j + 1; i < w; i++) own[i] -= block[j * h + i] * value;
            if (w < 4)
                for (ptrdiff_t i = w; i < h; i++) x[row[i]] -= block[j * h + i] * value;
        }
        if (w < 4) continue;
        memset(work, 0, (h - w) * sizeof(double));
        take_product(h - w, w, block + w, h, own, 1, work);
        for (ptrdiff_t i = w; i < h; i++) x[row[i]] += work[i - w];
    }
}

/* x = L^-T x */
WIDE static void panels_solve_transposed(
    ptrdiff_t count, const Panel *panels, const int *rows, const double *values,
    const double *inverses, double *x, double *work
) {
    for (const Panel *p = panels + count; p-- > panels;) {
        ptrdiff_t w = p->width, h = p->height;
        const double *block = values + p->values;
        const int *row = rows + p->rows;
        double *own = x + row[0];
        if (w == 1) {
            double total = own[0];
            for (ptrdiff_t i = h - 1; i > 0; i--) total -= block[i] * x[row[i]];
            own[0] = total * inverses[row[0]];
            continue;
        }
        for (ptrdiff_t i = w; i < h; i++) work[i - w] = x[row[i]];
        for (ptrdiff_t j = 0; j < w; j++) own[j] -= inner_product(h - w, block + j * h + w, work);
        for (ptrdiff_t j = w - 1; j >= 0; j--) {
            double value = own[j] *= inverses[row[j]];
            for (ptrdiff_t i = 0; i < j; i++) own[i] -= block[i * h + j] * value;
        }
    }
}

/* The entries of (L L^T)^-1 that lie on L's pattern, by Takahashi's recursion. `front` holds the
   square of the greatest height. */
WIDE static void panels_invert(
    ptrdiff_t count, const Panel *panels, const int *targets, const double *values, double *out,
    double *front
) {
    for (const Panel *p = panels + count; p-- > panels;) {
        ptrdiff_t w = p->width, h = p->height;
        const int *target = targets + p->targets;
        for (ptrdiff_t j = w; j < h; j++)
            for (ptrdiff_t i = j; i < h; i++) front[j * h + i] = front[i * h + j] = out[*target++];
        for (ptrdiff_t j = w - 1; j >= 0; j--) {
            const double *column = values + p->values + j * h + j;
            double *own = front + j * h + j, scale = 1 / column[0];
            ptrdiff_t below = h - j - 1;
            memset(own + 1, 0, below * sizeof(double));
            take_product(below, below, own + h + 1, h, column + 1, 1, own + 1);
            for (ptrdiff_t i = 1; i <= below; i++) own[i * h] = own[i] *= scale;
            own[0] = scale * (scale - inner_product(below, column + 1, own + 1));
            memcpy(out + p->values + j * h + j, own, (below + 1) * sizeof(double));
        }
    }
}

#endif
