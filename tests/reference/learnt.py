"""A GP's covariance in plain NumPy, from a dict of its parameters by label."""

import numpy as np
from scipy.spatial.distance import cdist

from reference.correlation import matern, matern_decay


def correlation(first, second, values, name, nu):
    def value(parameter, default):
        found = values.get(f"{parameter}[{name}]", np.nan)
        return default if np.isnan(found) else found

    cos, sin = np.cos(value("angle", 0)), np.sin(value("angle", 0))
    turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    stretch = np.diag([value("ratio", 1), 1, value("vertical_ratio", 1)]) @ turn
    stretch = stretch[: first.shape[1], : first.shape[1]]
    nu = value("smoothness", nu)
    distances = cdist(first @ stretch.T, second @ stretch.T)
    return matern(distances, nu, matern_decay(nu, values[f"range[{name}]"]))


def covariance(first, second, values, processes, points, in_time=None):
    """Of two tables, without noise or groups. `processes` maps each name to any known ν."""
    total = np.zeros((len(first), len(second)))
    for name, nu in processes.items():
        part = correlation(points(first), points(second), values, name, nu)
        if not name.startswith("Intercept"):
            part *= np.outer(first[name], second[name])
        if ":" in name:
            gaps = np.abs(np.subtract.outer(first["day"].to_numpy(), second["day"].to_numpy()))
            part *= in_time(gaps / values.get("time_range", 1))
        total += values[f"variance[{name}]"] * part
    return total


def between_groups(first, second, values, groupings):
    total = np.zeros((len(first), len(second)))
    for name in groupings:
        same = first[name].to_numpy()[:, None] == second[name].to_numpy()
        total += values[f"group_variance[{name}]"] * same
    return total
