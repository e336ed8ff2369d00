"""Kriging's sums over a few hundred observations, quickly and to about six digits."""

import numpy as np

cdef extern from "prediction/panels.h" nogil:
    enum: PANEL, TOGETHER, LARGEST_PANELLED
    void pack_panels(Py_ssize_t n, const double* lower, float* out)
    void correlate_singly(Py_ssize_t n, float* sites, float* point, float a, float b, float* out)
    double inner_product(Py_ssize_t n, const float* x, const float* y)
    void panel_squares(Py_ssize_t n, Py_ssize_t stride, float* panels, float* x, double* out)

MOST_OBSERVATIONS = LARGEST_PANELLED


def kriging_sums(const double[::1, :] root, weights, sites, loadings, targets, float a, float b):
    """For each target's k: its product with each row of `weights`, and then ‖root · k‖².

    kᵢ = loadingᵢ (1 + a d + b d²) exp(−d), at the distance d to site i. Sites and targets have a
    row for each of up to three axes. All but `weights` should be of ordinary size.
    """
    cdef Py_ssize_t n = root.shape[0], count = targets.shape[1], last = len(weights)
    cdef Py_ssize_t group, first, rows, t, w, width = (n + PANEL - 1) // PANEL * PANEL
    if not (0 < n == root.shape[1] == sites.shape[1] and len(sites) == len(targets) <= 3):
        raise ValueError("the arrays' shapes disagree")
    cdef double[::1] scales = np.abs(weights).max(axis=1).clip(1e-300)
    padded, points = np.zeros((4 + last, width), np.float32), np.zeros((count, 3), np.float32)
    padded[: len(sites), :n], padded[3, :n] = sites, loadings
    padded[4:, :n] = np.round(weights / np.asarray(scales)[:, None], 12)
    points[:, : len(targets)] = targets.T.clip(-1e15, 1e15)
    result = np.empty((last + 1, count))
    cdef float[:, ::1] known = padded, new = points, k = np.zeros((TOGETHER, width), np.float32)
    cdef float[::1] panels = np.empty(n * (n + 4 * PANEL), np.float32)
    cdef double[:, ::1] out = result
    cdef double squares[TOGETHER]
    with nogil:
        pack_panels(n, &root[0, 0], &panels[0])
        for group in range((count + TOGETHER - 1) // TOGETHER):
            first = group * TOGETHER
            rows = min(TOGETHER, count - first)
            for t in range(rows):
                correlate_singly(width, &known[0, 0], &new[first + t, 0], a, b, &k[t, 0])
            panel_squares(n, width, &panels[0], &k[0, 0], squares)
            for t in range(rows):
                out[last, first + t] = squares[t]
                for w in range(last):
                    out[w, first + t] = scales[w] * inner_product(width, &k[t, 0], &known[4 + w, 0])
    return result
