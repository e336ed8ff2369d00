import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

import spmcmc as sp
from spmcmc.basis import Bisquare, Custom, WWavelet
from spmcmc.components.basis import wavelet
from spmcmc.data.sites import on_globe
from support.data import XY, survey
from support.monte_carlo import LIMIT

RNG = np.random.default_rng(0)
LINE = np.arange(1, 257)
GRID = pd.merge(pd.DataFrame({"x": range(32)}), pd.DataFrame({"y": range(16)}), how="cross")


def laid(basis, sites, lonlat=False):
    table = pd.DataFrame(sites, columns=list(XY)).assign(z=RNG.normal(size=len(sites)))
    return sp.SRE("z ~ 1", table, XY, basis=basis, lonlat=lonlat).basis


@pytest.mark.parametrize(
    ("low", "high", "lonlat"),
    [((0, 0), (8, 3), False), ((170, 60), (200, 75), True), ((0, -90), (360, 90), True)],
    ids=["plane", "date line", "globe"],
)
def test_bisquares_follow_their_formula_and_cover_the_sites(low, high, lonlat):
    sites = RNG.uniform(low, high, (200, 2))
    basis = laid(Bisquare(3), sites, lonlat)
    place = on_globe if lonlat else np.asarray
    centres, widths = place(np.array(basis.centres)), np.array(basis.widths)
    expected = np.maximum(1 - (cdist(place(sites), centres) / widths) ** 2, 0) ** 2
    assert_allclose(basis.evaluate(sites).toarray(), expected, atol=1e-12)
    for level in (1, 2, 3):
        own = basis.levels == level
        assert expected[:, own].max(axis=1).min() > 0.4
        spacing = np.median(np.sort(cdist(centres[own], centres[own]))[:, 1])
        assert widths[own][0] / spacing == pytest.approx(1.5, rel=0.2)


def test_the_automatic_basis_grows_with_the_data():
    sizes = [len(laid(None, RNG.uniform(size=(n, 2)))) for n in (20, 200, 2000)]
    assert sizes == [16, 80, 336]


@pytest.mark.parametrize("rows", [30, 400])
def test_the_automatic_basis_counts_sites_and_not_rows(rows):
    """At 400 rows a site, they would also pass for dense data."""
    sites = np.random.default_rng(1).uniform(size=(65, 2))
    assert laid(None, np.repeat(sites, rows, axis=0)) == laid(None, sites)


def test_on_dense_data_it_keeps_only_coarse_functions_in_a_gap():
    sites = RNG.uniform(size=(30_000, 2))
    basis = laid(None, sites[np.hypot(*(sites - 0.5).T) > 0.25])
    from_middle = np.hypot(*(np.array(basis.centres) - 0.5).T)
    assert set(basis.levels[from_middle < 0.25]) == {1}
    assert 200 < len(basis) <= 900


def test_wavelets_have_the_published_weights():
    matrix = WWavelet(2, coarsest=4).evaluate(np.arange(16)).toarray()
    assert_allclose(np.linalg.norm(matrix, axis=0), 1)
    assert_allclose(16 * matrix[:7, 0] / matrix[0, 0], [16, 15, 13, 10, 6, 3, 1])
    assert_allclose(16 * matrix[:7, 4] / matrix[0, 4], [16, 9, -5, -10, -6, -3, -1])


def test_the_dual_wavelets_invert_the_synthesis():
    families = [(4, 0), (4, 1), (8, 1), (16, 1)]
    synthesis, dual = (
        np.hstack([wavelet._functions(32, *family, dual) for family in families])
        for dual in (False, True)
    )
    assert_allclose(dual.T @ synthesis, np.eye(32), atol=1e-12)


def test_wavelets_in_two_dimensions_are_products():
    matrix = WWavelet(2, coarsest=(4, 2)).evaluate(GRID).toarray()
    x = np.split(WWavelet(2, coarsest=4).evaluate(range(32)).toarray(), 2, axis=1)
    y = np.split(WWavelet(2, coarsest=2).evaluate(range(16)).toarray(), 2, axis=1)
    expected = [np.kron(x[i], y[j]) for i, j in [(0, 0), (1, 0), (0, 1), (1, 1)]]
    assert_allclose(matrix, np.hstack(expected), atol=1e-14)


def test_the_wavelets_kept_are_those_in_the_data():
    full = WWavelet(2, coarsest=(4, 2)).evaluate(GRID).toarray()
    table = GRID.assign(z=full[:, [11, 30]] @ [9, -7] + 0.01 * RNG.normal(size=len(GRID)))
    table.loc[100:103, "z"] = np.nan
    basis = sp.SRE("z ~ 1", table, XY, basis=WWavelet(2, coarsest=(4, 2), keep=2)).basis
    assert_allclose(basis.evaluate(GRID).toarray(), full[:, [*range(8), 11, 30]])


def test_sums_and_the_users_own():
    table = survey(30)
    parts = Bisquare(1), Custom(["a"]), Custom(lambda s: np.sin(s), resolutions=[1, 2])
    model = sp.SRE("z ~ 1", table, XY, basis=parts[0] + parts[1] + parts[2])
    assert list(model.basis.levels[-4:]) == [1, 2, 3, 4]
    expected = [parts[0].evaluate(table[list(XY)]).toarray(), table[["a"]], np.sin(table[list(XY)])]
    assert_allclose(model.basis._matrix(model._data.sites(table)).toarray(), np.hstack(expected))


def test_calibration_is_the_closest_in_the_frobenius_norm():
    basis, cov = WWavelet(3, coarsest=8), sp.Exponential.from_scale(25)
    s = basis.evaluate(LINE).toarray()
    closest = np.linalg.pinv(s) @ cov.matrix(LINE) @ np.linalg.pinv(s).T
    assert_allclose(basis.calibrate(LINE, cov), closest, atol=1e-10)
    scaled = basis.calibrate(LINE, cov, variance=0.95)
    assert_allclose(scaled, closest * 0.95 / (s @ closest @ s.T).diagonal().mean(), atol=1e-10)


def test_a_function_may_give_a_sparse_matrix():
    dense, sites = Custom(np.sin), GRID.to_numpy()
    matrix = Custom(lambda points: sparse.coo_array(np.sin(points))).evaluate(sites)
    assert_allclose(matrix.toarray(), dense.evaluate(sites).toarray())


def test_simulation_has_the_models_covariance():
    sites, basis, K = [0, 1, 1, 3], Bisquare(centres=[0, 3], widths=4), [[2, 1], [1, 3]]
    draws = [
        basis.simulate(sites, K, fine_variance=1, noise_variance=2, seed=k) for k in range(600)
    ]
    s = basis.evaluate(sites).toarray()
    expected = s @ K @ s.T + np.equal.outer(sites, sites) + 2 * np.eye(4)
    white = np.linalg.solve(
        np.linalg.cholesky(expected), np.transpose([d["observed"] for d in draws])
    )
    assert np.abs(np.cov(white) - np.eye(4)).max() < LIMIT * np.sqrt(2 / 600)
    assert draws[0]["process"][1] == draws[0]["process"][2]


@pytest.mark.parametrize("sites", [LINE, GRID], ids=["line", "plane"])
def test_a_plot_has_a_panel_for_each_resolution(sites):
    figure = (Bisquare(2) + WWavelet(1)).plot(sites, figure=Figure())
    assert [axes.get_title()[:12] for axes in figure.axes] == [f"Resolution {k}" for k in (1, 2, 3)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Bisquare(0), "resolutions must be at least 1"),
        (lambda: Bisquare(resolution=2), "Did you mean 'resolutions'"),
        (lambda: Bisquare(30).evaluate(GRID), "the limit is"),
        (lambda: WWavelet(30), "the limit is"),
        (lambda: Bisquare(centres=[0, 1]), "both centres and widths"),
        (lambda: len(Bisquare()), "use model.basis"),
        (lambda: WWavelet(keep=3).evaluate(LINE), "from a response"),
        (lambda: Custom(["a", "b"], [2, 1]), "never decrease"),
        (lambda: Custom(lambda s: s[:, 0]).evaluate(LINE), "a row for each site"),
        (lambda: Custom(np.sin, [1, 2]).evaluate(LINE), "1 functions, but 2 resolutions"),
        (lambda: Bisquare(3).calibrate([0, 1, 2], sp.Exponential(1)), "not independent"),
        (lambda: Bisquare(1).simulate(LINE, np.eye(3)), "K must be 4 × 4"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
