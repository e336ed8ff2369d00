import numpy as np
import pytest
from numpy.testing import assert_allclose

from reference.lattice import Dense, as_field, as_nodes, potential
from spmcmc._kernels.core.variates import SuppliedVariates
from spmcmc._kernels.lattice.field import Lattice
from spmcmc.models.lattice.grid import Grid, GridLayout

THETA = np.array([0.16, 0.11, 0.1, 2.1, 1.7, 0.3])
both_neighborhoods = pytest.mark.parametrize("is_full", [False, True], ids=["fixed", "full"])


def laid_out(is_full, shape=(7, 9), count=300, reach=1.0):
    """More sites than one block holds, on a lattice whose cells are not square."""
    rng, extent = np.random.default_rng(1), np.subtract(shape, 1) * [0.9, 1.1]
    grid, plane = Grid.covering(np.zeros(2), extent, shape), rng.uniform(size=(count, 2))
    plane *= reach * extent
    plane = plane[np.argsort(grid.places(grid.nearest(grid.positions(plane))))]
    return GridLayout(grid, plane, is_full), Dense(grid, plane, is_full), rng.normal(size=count)


@pytest.mark.parametrize("shape", [(3, 3), (8, 5), (3, 150)])
def test_the_determinant_and_products_are_those_of_the_dense_matrix(shape):
    lattice, q = Lattice(*shape, 1, 1, np.empty((0, 3), np.intc)), potential(*shape, *THETA[:3])
    z = np.random.default_rng(0).normal(size=len(q))
    assert lattice.log_det(THETA) == pytest.approx(np.linalg.slogdet(q)[1], abs=1e-10)
    assert_allclose(lattice.times(THETA, as_field(z, shape)), as_field(q @ z, shape), atol=1e-12)


@both_neighborhoods
@pytest.mark.parametrize("distance", [0.4, 2.1, 30])
def test_weights(is_full, distance):
    (layout, dense, _), theta = laid_out(is_full, reach=1.3), THETA.copy()  # some lie beyond
    theta[3] = distance
    units = np.array([as_field(unit, dense.shape) for unit in np.eye(np.prod(dense.shape))])
    weights, explained = layout.sites().project(theta, units)
    assert_allclose(weights.T, dense.weights(theta)[0], atol=1e-10)
    assert_allclose(explained, dense.weights(theta)[1], atol=1e-10)


@both_neighborhoods
def test_a_sweep_draws_each_node_from_its_dense_conditional(is_full):
    layout, dense, y = laid_out(is_full)
    mean, precision = dense.field_given(THETA, y)
    z, normals = np.random.default_rng(2).normal(size=(2, len(mean)))
    sites, field = layout.sites(), as_field(z, dense.shape)
    sites.given(THETA, y)
    sites.relax(field, 1, True, SuppliedVariates(normals))
    for j, row in enumerate(precision):
        z[j] += normals[j] / np.sqrt(row[j]) - row @ (z - mean) / row[j]
    assert_allclose(field, as_field(z, dense.shape), atol=1e-10)


def test_moves_of_whole_gaps_keep_the_mean_and_covariance_exactly():
    layout, dense, y = laid_out(False, (12, 13), 20, reach=0.3)
    (mean, precision), sites = dense.field_given(THETA, y), layout.sites(with_tents=True)
    size, count = len(mean), len(mean) + len(layout._tents)
    assert count > size
    sites.given(THETA, y)

    def swept(z, normals):
        field = as_field(z, dense.shape)
        sites.relax(field, 1, True, SuppliedVariates(normals))
        return as_nodes(field, dense.shape) - mean

    assert_allclose(swept(mean, np.zeros(count)), 0, atol=1e-10)
    kept = np.array([swept(mean + unit, np.zeros(count)) for unit in np.eye(size)])
    added = np.array([swept(mean, unit) for unit in np.eye(count)])
    covariance = np.linalg.inv(precision)
    assert_allclose(kept.T @ covariance @ kept + added.T @ added, covariance, atol=1e-9)
