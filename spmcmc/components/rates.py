"""Exact convergence rates of Gibbs samplers with Gaussian targets.

A rate λ is the factor by which each sweep shrinks the error left from the starting value: 0 is
immediate convergence, and 1 is none. It is also the autocorrelation of the slowest function.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spmcmc._kernels.core.correlation import packed_distances
from spmcmc._kernels.gp.gibbs import SCHEMES
from spmcmc._kernels.gp.rates import OneProcess, sweep_rate
from spmcmc.components.areas.car import NumberedCAR, find_car, is_singular, on_areas
from spmcmc.components.correlation import (
    Correlation,
    JitterWarning,
    Ranged,
    as_correlation,
    axes_of,
    curve_of,
    describe_jitter,
    known_range,
    root_of,
)
from spmcmc.data.formulas.formula import require_independent
from spmcmc.data.sites import as_sites, distinct_sites
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.blas import serial, serial_blas
from spmcmc.runtime.checks import (
    Array,
    finite_array,
    is_number,
    listed,
    number,
    one_of,
    positive,
    suggests_keywords,
)
from spmcmc.runtime.memory import require_memory

if TYPE_CHECKING:
    import xarray as xr

BLOCKINGS = ("joint", "process", "site")
SHRINKAGE = 0.01
_LARGEST_RATIO = 1e12
_LOWER_BOUND = (
    "The rates are for that matrix. The exact centred rate is higher, and tends to 1 as sites "
    "fill in. A shorter range or a rougher family avoids this."
)


@serial
@suggests_keywords
def gibbs_rate(precision: Any, blocks: Iterable[Any]) -> float:
    """Roberts and Sahu's (1997) rate for a Gaussian target with this precision matrix.

    Parameters
    ----------
    precision : array_like
        A symmetric, positive definite matrix.
    blocks : list of lists of int
        The indices drawn together at each step of a sweep, in order. Every index must appear, and
        may do so more than once, as in a sweep that goes forwards and then backwards.

    Examples
    --------
    >>> round(sp.gibbs_rate([[1, 0.9], [0.9, 1]], [[0], [1]]), 2)
    0.81
    """
    matrix = _scaled_precision(precision)
    steps = _index_blocks(blocks, len(matrix))
    directions = np.asfortranarray(np.eye(len(matrix))[:, np.concatenate(steps)])
    sizes = np.array([len(step) for step in steps], dtype=np.intp)
    kept = np.setdiff1d(np.arange(len(matrix)), steps[0])
    return _checked(sweep_rate(np.asfortranarray(matrix), directions, sizes, kept))


@serial
@suggests_keywords
def convergence_rate(
    sites: Any,
    cov: Correlation | Sequence[Correlation],
    variance_ratio: float | Sequence[float],
    scheme: str,
    *,
    X: Any = None,
    prior_ratio: float | Sequence[float] = math.inf,
    blocks: str = "joint",
) -> float:
    """The rate of a Gibbs sampler for model (1) of Bass and Sahu (2016), with known variances.

    Parameters
    ----------
    sites : array_like
        One row of coordinates for each observation. Repeated sites share a latent value. For
        `CAR`, each observation's label or a table as `GP` takes it; None is one in each area.
    cov : Correlation or list
        The correlation, with its range. A list has one for each column of `X`.
    variance_ratio : float or list
        σₖ² / σε².
    scheme : {"cp", "ncp", "asis", "pcp"}
        Centred, non-centred, interwoven or partly centred.
    X : array_like, optional
        One column for each varying coefficient; by default, a column of ones.
    prior_ratio : float or list
        vₖ in the prior θₖ ~ N(mₖ, σₖ² vₖ); infinite for a flat prior.
    blocks : {"joint", "process", "site"}
        "joint" draws all of β, then all of θ. "process" draws each βₖ and then each θₖ, as
        `GP.sample` does. "site" draws every value singly.

    Examples
    --------
    >>> sites = [[0, 0], [1, 0], [0, 1]]
    >>> round(sp.convergence_rate(sites, sp.Independent(), 9, "cp"), 3)
    0.1
    >>> round(sp.convergence_rate(sites, sp.Independent(), 9, "ncp"), 3)
    0.9
    """
    one_of(scheme, SCHEMES, "scheme")
    one_of(blocks, BLOCKINGS, "blocks")
    is_list = isinstance(cov, list | tuple)
    given: list[Any] = list(cov) if isinstance(cov, list | tuple) else [cov]
    if car := find_car(given):
        sites, given = on_areas(sites, given, car)
        cov = given if is_list else given[0]
    points = as_sites(sites)
    design = _design(X, len(points))
    p = design.shape[1]
    covs = _per_column(cov, p, "cov", as_correlation)
    ratios = np.array(_per_column(variance_ratio, p, "variance_ratio", _variance_ratio))
    prior_ratios = np.array(_per_column(prior_ratio, p, "prior_ratio", _prior_ratio))
    rates = rates_over(points, design, [covs], ratios[None], prior_ratios, [scheme], blocks)
    return float(rates.item())


@serial
@suggests_keywords
def rate_grid(
    sites: Any,
    cov: Correlation,
    ranges: Any,
    variance_ratios: Any,
    *,
    X: Any = None,
    prior_ratio: float | Sequence[float] = math.inf,
    blocks: str = "joint",
) -> xr.DataArray:
    """`convergence_rate` for every scheme, range and variance ratio, as a labelled array.

    Parameters
    ----------
    cov : Correlation
        The family. Its own range is not used.
    ranges : array_like
        Zero means no correlation.
    variance_ratios : array_like
        With several columns in `X`, all the processes take each range and ratio together.
    sites, X, prior_ratio, blocks
        As for `convergence_rate`.

    Returns
    -------
    xarray.DataArray
        Over `scheme`, `range` and `variance_ratio`.

    Examples
    --------
    >>> sites = np.random.default_rng(1).uniform(size=(20, 2))
    >>> rates = sp.rate_grid(sites, sp.Exponential(), [0.2, 0.5], [0.1, 1, 10])
    >>> rates.sel(scheme="cp").shape
    (2, 3)
    """
    import xarray as xr

    one_of(blocks, BLOCKINGS, "blocks")
    if not isinstance(as_correlation(cov), Ranged):
        raise ValueError(f"rate_grid needs a family with a range, and {cov!r} has none.")
    points = as_sites(sites)
    design = _design(X, len(points))
    p = design.shape[1]
    ranges = _axis(ranges, "ranges", lambda value, name: number(value, name, low=0))
    ratios = _axis(variance_ratios, "variance_ratios", _variance_ratio)
    require_memory(10.0 * len(ranges) * len(ratios), "This grid of rates", "Use a coarser one.")
    prior_ratios = np.array(_per_column(prior_ratio, p, "prior_ratio", _prior_ratio))
    covs = [[_at_range(cov, value)] * p for value in ranges.tolist()]
    each = np.repeat(ratios[:, None], p, axis=1)
    rates = rates_over(points, design, covs, each, prior_ratios, SCHEMES, blocks)
    coords = {"scheme": list(SCHEMES), "range": ranges, "variance_ratio": ratios}
    return xr.DataArray(rates, coords, dims=list(coords), name="rate")


def _at_range(cov: Correlation, value: float) -> Correlation:
    """For a range already checked: checking every field again would cost as much as the rates."""
    moved = object.__new__(type(cov))
    vars(moved).update(vars(cov), range=max(value, 1e-300))
    return moved


def sweeps_needed(rate: float) -> float:
    """The sweeps that shrink a starting error to a hundredth."""
    if rate >= 1:
        return math.inf
    return 1 if rate <= SHRINKAGE else math.ceil(math.log(SHRINKAGE) / math.log(rate))


def verdict(centred: float, non_centred: float) -> str:
    """A sentence on which of the two rates wins, and by how many sweeps."""
    (few, winner), (many, loser) = sorted(
        [(sweeps_needed(centred), "centred"), (sweeps_needed(non_centred), "non-centred")]
    )
    if few == math.inf:
        return "Neither the centred nor the non-centred sampler converges."
    sweeps = f"{few:,} sweep{'s' * (few > 1)}"
    if few == many:
        return f"A tie: the centred and non-centred samplers both forget their start in {sweeps}."
    other = "never does" if many == math.inf else f"needs {many:,}"
    return (
        f"The {winner} sampler wins: it forgets its start in {sweeps}, and the {loser} one {other}."
    )


def rates_over(
    points: Array,
    design: Array,
    covs: Sequence[Sequence[Correlation]],
    ratios: Array,
    prior_ratios: Array,
    schemes: Sequence[str],
    blocks: str,
    on_jitter: Callable[[str], None] | None = None,
) -> Array:
    """Rates by scheme, row of `covs` and row of `ratios`. A row has an entry per process."""
    notes: list[str] = []
    if design.shape[1] == 1 and blocks != "site" and not isinstance(covs[0][0], NumberedCAR):
        firsts = [row[0] for row in covs]
        every = _one_process(points, design[:, 0], firsts, ratios[:, 0], prior_ratios[0], notes)
        rates = every[[SCHEMES.index(scheme) for scheme in schemes]]
    else:
        rates = np.empty((len(schemes), len(covs), len(ratios)))
        for i, j in np.ndindex(rates.shape[1:]):
            processes = list(zip(range(design.shape[1]), covs[i], ratios[j], strict=True))
            precisions = 1 / (ratios[j] * prior_ratios)
            posterior = GaussianPosterior(points, design, processes, precisions, notes.append)
            rates[:, i, j] = [posterior.rate(scheme, blocks) for scheme in schemes]
    if notes:
        (on_jitter or _warn)(notes[0])
    return rates


def _one_process(
    points: Array,
    covariate: Array,
    covs: Sequence[Correlation],
    ratios: Array,
    prior_ratio: float,
    notes: list[str],
) -> Array:
    """Each rate is 1 − (θ's marginal precision) / (its precision given what is held still)."""
    sites, site_of_row = distinct_sites(points)
    _require_room(len(sites), 3)
    distances = packed_distances(axes_of(covs[0], sites - sites[0]))
    kernel = OneProcess(np.sqrt(np.bincount(site_of_row, covariate**2)), distances)
    ratios = np.ascontiguousarray(ratios)
    information, worth = np.empty((len(covs), len(ratios))), np.empty((len(covs), 1))
    with serial_blas():
        for i, cov in enumerate(covs):
            worth[i], jitter = kernel.evaluate(
                curve_of(cov), known_range(cov), ratios, information[i]
            )
            if jitter:
                notes.append(describe_jitter(cov, jitter))
    prior = 1 / (ratios * prior_ratio)
    centred, non_centred = worth / ratios + prior, covariate @ covariate + prior
    cp, ncp = 1 - (information + prior) / centred, 1 - (information + prior) / non_centred
    asis = np.abs(cp + ncp - 1 + prior / non_centred * (1 - cp))
    return np.clip([cp, ncp, asis, np.zeros_like(cp)], 0, 1)


class GaussianPosterior:
    """The posterior of (w₁, ..., wₚ, θ), where βₖ = σₖ Lₖ wₖ, Lₖ Lₖᵀ = Rₖ and σε² = 1.

    Every scheme moves through this one space, and they differ only in the directions of their
    steps. Each of `processes` is a column of `design`, a correlation and a variance ratio. A
    coefficient is centred on its last process, and is fixed if its prior precision is infinite.
    `axes` are the columns of `points` that each process reads, if not all.
    """

    def __init__(
        self,
        points: Array,
        design: Array,
        processes: Sequence[tuple[int, Correlation, float]],
        prior_precisions: Array,
        on_jitter: Callable[[str], None] | None = None,
        axes: Sequence[range] | None = None,
    ):
        from scipy.linalg.lapack import dtrtri

        sites, site_of_row = distinct_sites(points)
        free = np.flatnonzero(np.isfinite(prior_precisions))
        m, self._p, self._q = len(sites), len(processes), len(free)
        self._m, size = m, m * self._p + self._q
        _require_room(max(size, len(points)), 10)
        loaded = np.empty((len(points), size))
        loaded[:, m * self._p :] = design[:, free]
        # Column i of these raises β at site i alone; a centred step lowers all of βₖ as θₖ rises.
        self._sites, self._centred = np.zeros((size, m * self._p)), np.eye(size)[:, m * self._p :]
        self._is_tied, is_stuck = False, {}
        for k, (j, cov, ratio) in enumerate(processes):
            root, jitter = root_of(cov, where := sites[:, axes[k]] if axes else sites)
            is_stuck[j] = is_singular(cov, where)
            self._is_tied |= is_stuck[j]
            if jitter:
                (on_jitter or _warn)(describe_jitter(cov, jitter))
            own = slice(k * m, (k + 1) * m)
            loaded[:, own] = math.sqrt(ratio) * design[:, [j]] * root[site_of_row]
            self._sites[own, own] = dtrtri(root, lower=True)[0] / math.sqrt(ratio)
            self._centred[: own.start, free == j] = 0
            self._centred[own, free == j] = -self._sites[own, own].sum(axis=1, keepdims=True)
        self._is_stuck = any(is_stuck.get(int(j), False) for j in free)
        diagonal = np.concatenate([np.ones(m * self._p), prior_precisions[free]])
        self._precision = np.asfortranarray(loaded.T @ loaded + np.diag(diagonal))

    def rate(self, scheme: str, blocks: str) -> float:
        size, q = len(self._precision), self._q
        latent = size - q
        if size == 0 or (scheme == "pcp" and blocks != "site"):
            return 0.0  # θ is drawn with β integrated out, and then all of β at once
        if (scheme == "cp" and self._is_stuck) or (blocks == "site" and self._is_tied):
            return 1.0  # under a sum of zero, the rest give away what the step would draw
        axes = np.eye(size)
        effects = self._sites if blocks == "site" else axes[:, :latent]
        if scheme == "pcp":  # the partially centred effects are independent of θ
            precision, directions = self._precision[:latent, :latent], effects[:latent]
            arrays = np.asfortranarray(precision), np.asfortranarray(directions)
            return _checked(sweep_rate(*arrays, np.ones(latent, np.intp), np.arange(latent)))
        coefs = {"cp": [self._centred], "ncp": [axes[:, latent:]]}
        coefs["asis"] = coefs["cp"] + coefs["ncp"]
        step = {"joint": latent, "process": self._m, "site": 1}[blocks] if latent else 0
        sizes = [step] * (latent // max(step, 1))
        sizes += ([q] if blocks == "joint" else [1] * q) * len(coefs[scheme])
        directions = np.asfortranarray(np.hstack([effects, *coefs[scheme]]))
        kept = np.arange(0 if blocks == "site" else step, size)
        with serial_blas():
            return _checked(sweep_rate(self._precision, directions, np.array(sizes, np.intp), kept))


def _warn(note: str) -> None:
    warn(f"{note} {_LOWER_BOUND}", JitterWarning)


def _checked(rate: float) -> float:
    if math.isnan(rate):
        raise np.linalg.LinAlgError(
            "The posterior precision matrix is numerically singular, so the rate cannot be found. "
            "Try a less extreme variance ratio, or centre and scale the covariates."
        )
    return min(rate, 1.0)


def _require_room(size: int, matrices: int) -> None:
    work = f"The rate for {size:,} unknowns"
    require_memory(matrices * float(size) ** 2, work, "Use a subset of the sites.")


def _scaled_precision(precision: Any) -> Array:
    if np.ndim(precision) == 2:
        _require_room(len(precision), 8)
    matrix = finite_array(precision, "precision")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"precision must be a square matrix, but its shape is {matrix.shape}.")
    try:
        with np.errstate(divide="raise", invalid="raise"):
            scales = 1 / np.sqrt(matrix.diagonal())
        matrix *= np.outer(scales, scales)
        if np.abs(matrix - matrix.T).max() > 1e-6:
            raise ValueError("precision must be symmetric.")
        matrix = (matrix + matrix.T) / 2
        np.linalg.cholesky(matrix)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise ValueError("precision must be positive definite.") from None
    return matrix


def _index_blocks(blocks: Any, size: int) -> list[Any]:
    example = "such as [[0, 1], [2]]"
    if isinstance(blocks, str) or not isinstance(blocks, Iterable):
        raise TypeError(f"blocks must be a list of lists of indices, {example}.")
    steps = [np.atleast_1d(block) for block in blocks]
    for i, step in enumerate(steps):
        if step.ndim != 1 or step.dtype.kind not in "iu" or not 0 < len(step) == len(set(step)):
            raise ValueError(f"blocks[{i}] must list different whole-number indices, {example}.")
        if outside := [index for index in step if not 0 <= index < size]:
            raise ValueError(f"blocks[{i}] has {listed(outside)}, outside 0 to {size - 1}.")
    if absent := sorted(set(range(size)).difference(*steps)):
        raise ValueError(f"blocks never updates index {listed(absent)}. Put each in a block.")
    return [step.astype(np.intp) for step in steps]


def _design(X: Any, n: int) -> Array:
    if X is None:
        return np.ones((n, 1))
    design = finite_array(X, "X")
    design = design[:, None] if design.ndim == 1 else design
    if design.ndim != 2 or len(design) != n or not 1 <= design.shape[1] <= n:
        raise ValueError(
            f"X must have one row for each of the {n} sites and no more columns than that, "
            f"but its shape is {design.shape}."
        )
    largest = np.abs(design).max(axis=0)
    if (outside := np.flatnonzero((largest < 1e-50) | (largest > 1e50))).size:
        raise ValueError(f"Column {outside[0]} of X is zero or of extreme size. Rescale it.")
    require_independent(design, [f"X[:, {j}]" for j in range(design.shape[1])])
    return design


def _per_column(value: Any, p: int, name: str, check: Callable[[Any, str], Any]) -> list[Any]:
    values = list(value) if np.ndim(value) else [value] * p
    if len(values) != p:
        raise ValueError(f"{name} has {len(values)} entries, but X has {p} column(s).")
    return [check(one, name) for one in values]


def _axis(values: Any, name: str, check: Callable[[Any, str], float]) -> Array:
    array = np.atleast_1d(finite_array(values, name))
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a list of numbers, but its shape is {array.shape}.")
    for extreme in (array.min(), array.max()):
        check(extreme, f"Each of {name}")
    return array


def _variance_ratio(value: Any, name: str) -> float:
    return number(positive(value, name), name, 1 / _LARGEST_RATIO, _LARGEST_RATIO)


def _prior_ratio(value: Any, name: str) -> float:
    if is_number(value) and value == math.inf:
        return math.inf
    return number(positive(value, name), name, low=1e-100)
