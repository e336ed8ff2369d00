from libc.stddef cimport ptrdiff_t


cdef extern from "sre/site_loops.h" nogil:
    double sum_of(ptrdiff_t n, const double* a)
    double sum_of_differences(ptrdiff_t n, const double* a, const double* b)
    double fall_in_squares(
        ptrdiff_t n, const double* old, const double* new, const double* spreads,
        double old_scale, double new_scale,
    )
    double total_shrinkage(ptrdiff_t n, double fine, const double* spreads, const double* weights)
    double sum_of_log_ratios(ptrdiff_t n, double scale, const double* a, const double* b)
    void add_products(
        ptrdiff_t n, const double* a, double scale, const double* b, const double* c, double* out
    )
    void add_differences(
        ptrdiff_t n, const double* a, const double* b, const double* c, const double* d, double* out
    )
    void standardise(
        ptrdiff_t n, const double* x, const double* mean, const double* sd, double* out
    )
    void gaussian_modes(
        ptrdiff_t n, double fine, const double* spreads, const double* slope,
        const double* curvature, double* mean,
    )
    void newton_steps(
        ptrdiff_t n, double fine, const double* spreads, const double* slope,
        const double* curvature, double* mean, double* sd,
    )
    void partial_pulls(
        ptrdiff_t n, double fine, const double* spreads, const double* weights,
        double* precisions, double* pulls,
    )
    void yielding_forces(
        ptrdiff_t n, const double* pulls, double precision, const double* terms,
        const double* spreads, double seen, const double* slope, double* out,
    )
    void row_forces(
        ptrdiff_t n, double seen, const double* slope, const double* shares, const double* forces,
        const ptrdiff_t* site, double* out,
    )
    void accept_terms(
        ptrdiff_t n, double precision, const double* spreads, const double* old_value,
        const double* new_value, const double* slack, const double* trial, double* terms,
    )
