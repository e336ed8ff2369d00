"""Elliptical slice steps keep the posterior, however poor the mixture that guides them."""

import numpy as np

import spmcmc as sp
from support.data import XY, extended, short_fit, survey
from support.monte_carlo import LIMIT, mean_and_error


def test_slices_about_a_poor_mixture_keep_the_posterior():
    fit = short_fit(sp.GP("z ~ 1", survey(20), XY), 1, warmup=500, chains=1)
    usual, (state,) = extended(fit, 30_000), fit._run.states
    centre, factor = state["weights"] @ state["means"], state["walk"]
    state |= {
        "weights": np.array([0.3, 0.7]),
        "means": centre + np.outer([0.5, -0.3], factor.sum(axis=1)),
        "factors": np.array([0.6 * factor, factor]),
        "bound": np.inf,
        "walk_share": 0.0,
        "sliced_share": 1.0,
    }
    sliced = extended(fit, 30_000)
    logs = [np.log(own._run.draws[..., 1:]) for own in (usual, sliced)]
    assert np.diff(logs[1], axis=1).all()
    centred = [own - logs[0].mean(axis=1) for own in logs]
    first, second = (mean_and_error(np.dstack([own, own**2])) for own in centred)
    assert np.abs((first[0] - second[0]) / np.hypot(first[1], second[1])).max() < LIMIT
