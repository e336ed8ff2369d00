"""With many rows or extreme units, the kernels gather a determinant's factors in several lots."""

import numpy as np
import pytest

import spmcmc as sp
from reference import gp
from reference.correlation import exponential
from support.data import XY, design_of, sites_of, survey


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("neighbors", [None, 39])
def test_a_determinant_beyond_the_range_of_a_float(neighbors, unit):
    table = survey(40).pipe(lambda table: table.assign(z=unit * table["z"]))
    model = sp.GP("z ~ a", table, XY, cov=sp.Exponential(0.5), neighbors=neighbors)
    sigma = unit**2 * (exponential(sites_of(table), 0.5) + 0.3 * np.eye(40))
    given = design_of(table), table["z"].to_numpy(), np.zeros(2), np.zeros(2)
    found = model._predictor.solver.marginal().log_likelihood(
        np.array([0, 0, unit**2, 0.5, 0.3 * unit**2])
    )
    assert found == pytest.approx(gp.integrate_coefs(sigma, *given)[0], rel=1e-10)
