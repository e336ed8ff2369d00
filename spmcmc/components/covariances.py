"""Each prior on K, set up for one basis: its parameters, its kernel and its starting state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spmcmc._kernels.covariance import structures as kernels
from spmcmc._kernels.covariance.givens import Givens, angles_of
from spmcmc.components import priors
from spmcmc.components.basis.base import Basis, Block, blocks_of
from spmcmc.components.correlation import Exponential
from spmcmc.components.covariance_priors import BY_RESOLUTION, GivensAngle, InverseWishart
from spmcmc.components.parameters import IMPLIED, Parameter, Parameters, prior_table, with_priors
from spmcmc.data.sites import distinct_sites, spacing_and_diameter
from spmcmc.runtime.checks import Array, covariance_matrix
from spmcmc.runtime.memory import require_memory

RANGE_OFFSETS = np.linspace(-3, 3, 25)  # the values that a range can take, in prior sds
LARGEST_LOGIT = 10.0
SMALLEST_GIVENS_SD = 0.1
BLOCK_KEYS = ("K_variance", "K_range")


def set_up(
    prior: Any,
    given: dict[str, Any],
    basis: Basis,
    mean_squares: Array,
    sd: float,
    estimate: Callable[[], Array],
) -> Known:
    """The prior on K, from the user's `priors["K"]` and what is `given` for BLOCK_KEYS.

    Defaults take their units from each function's mean square and the sd of the field to be
    explained, or from an `estimate` of K.
    """
    r = len(basis)
    if r == 0 and not given:
        return Known(np.empty((0, 0)))
    if isinstance(prior, priors.BlockExponential | priors.ScaledIdentity):
        return block_diagonal(prior, given, basis, mean_squares, sd)
    if given:
        raise ValueError(f"priors sets {next(iter(given))}, which this prior on K lacks.")
    if isinstance(prior, InverseWishart):
        return Unstructured(prior, r, estimate)
    if isinstance(prior, GivensAngle):
        return Angles(prior, basis.levels, estimate)
    if np.ndim(prior) != 2:
        raise TypeError(
            f"The prior for K cannot be {prior!r}. Give a {r} × {r} matrix to fix it, or "
            "BlockExponential(), GivensAngle(), InverseWishart() or ScaledIdentity()."
        )
    return Known(covariance_matrix(prior, "The fixed K", r))


def block_diagonal(
    prior: Any, given: dict[str, Any], basis: Basis, mean_squares: Array, sd: float
) -> BlockDiagonal:
    single = isinstance(prior, priors.ScaledIdentity)
    blocks = [Block("", 1, len(basis), None)] if single else blocks_of(basis)
    defaults = BlockDiagonal.defaults(blocks, mean_squares, sd)
    return BlockDiagonal(prior, blocks, with_priors(defaults, given))


def inverse(matrix: Array) -> Array:
    """Of a covariance matrix, from its lower triangle."""
    from scipy.linalg import lapack

    root, failed = lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, 0)
    if failed:
        raise np.linalg.LinAlgError("K is numerically singular. Use fewer basis functions.")
    return inverse_from_root(root)


def inverse_from_root(root: Array) -> Array:
    """(L Lᵀ)⁻¹, from the lower triangle L."""
    from scipy.linalg import lapack

    lower = np.tril(lapack.dpotri(root, lower=True)[0]) if root.size else root
    return np.asfortranarray(lower + np.tril(lower, -1).T)


class Known:
    """A fixed K, and the interface of the rest. `setting` is what `priors["K"]` would be."""

    cost = 0.0  # of an update, in Cholesky factorisations of K
    known: Array | None = None

    def __init__(self, matrix: Array):
        self.known = matrix
        self.setting: Any = matrix if matrix.size else 0  # which stands for no basis
        self.parameters: list[Parameter] = []

    def kernel(self) -> kernels.Covariance:
        return kernels.Covariance(inverse(np.asarray(self.known)))

    def start(self, values: Array, rng: np.random.Generator) -> Array:
        """A state, given starting values for `parameters`."""
        return np.empty(0)

    def draw(self, rng: np.random.Generator) -> Array:
        """η from the prior."""
        kernel = self.kernel()
        np.asarray(kernel.state)[:] = self._draw_state(rng)
        kernel.prepare()
        root = np.linalg.cholesky(kernel.precision)
        return np.asarray(np.linalg.solve(root.T, rng.normal(size=len(root))))

    def _draw_state(self, rng: np.random.Generator) -> Array:
        return np.empty(0)


class BlockDiagonal(Known):
    """A range takes 25 values, so that each correlation matrix is inverted once for all chains."""

    cost = 1.0

    def __init__(self, setting: Any, blocks: Sequence[Block], parameters: Parameters):
        self.setting, self.blocks, self.parameters = setting, blocks, list(parameters)
        self.variances, self._slots = parameters.named("K_variance"), parameters.slots
        self.bounds = np.cumsum([0, *(block.size for block in blocks)], dtype=np.intp)
        self.ranges, self.log_priors = [], []
        for parameter in parameters.named("K_range"):
            if isinstance(prior := parameter.prior, priors.LogNormal):
                self.ranges.append(np.exp(prior.mu + prior.sigma * RANGE_OFFSETS))
                self.log_priors.append(-(RANGE_OFFSETS**2) / 2)
            elif parameter.fixed:
                self.ranges.append(np.array([prior], float))
                self.log_priors.append(np.zeros(1))
            else:
                raise ValueError(f"The prior for {parameter.label} must be LogNormal, or a number.")
        self.counts = np.array([len(ranges) for ranges in self.ranges], np.intp)

    @staticmethod
    def defaults(blocks: Sequence[Block], mean_squares: Array, sd: float) -> list[Parameter]:
        variances, ranges, start = [], [], 0
        for block in blocks:
            # The size of effect that would account for all the unexplained variation.
            scale = sd / math.sqrt(mean_squares[start : start + block.size].sum() or 1)
            start += block.size
            where: dict[str, Any] = {"dim": "block", "term": block.name} if block.name else {}
            half_t, typical = priors.HalfStudentT(scale=scale), scale**2 / (len(blocks) + 1)
            variances.append(Parameter("K_variance", "variance", half_t, typical, **where))
            prior: Any = math.nan
            if block.centres is not None and 1 < block.size == len(
                distinct_sites(block.centres)[0]
            ):
                prior = priors.LogNormal(math.log(3 * spacing_and_diameter(block.centres)[0]), 1)
            typical = math.exp(getattr(prior, "mu", prior))
            ranges.append(Parameter("K_range", "range", prior, typical, 1.0, **where))
        return variances + ranges

    def correlation(self, b: int, candidate: int) -> Array:
        reach, block = self.ranges[b][candidate], self.blocks[b]
        return np.eye(block.size) if math.isnan(reach) else Exponential(reach).matrix(block.centres)

    @cached_property
    def candidates(self) -> tuple[Array, list[Array], list[Array]]:
        """All the inverses end to end; then each block's, and their log determinants."""
        sizes = self.counts * np.diff(self.bounds) ** 2
        work = f"BlockExponential on {self.bounds[-1]:,} basis functions"
        require_memory(sizes.sum(), work, "Use fewer resolutions, or fix K_range.")
        flat, stacks = np.empty(sizes.sum()), []
        for b, part in enumerate(np.split(flat, np.cumsum(sizes)[:-1])):
            stacks.append(part.reshape(self.counts[b], self.blocks[b].size, -1))
            for candidate, place in enumerate(stacks[-1]):
                place[:] = inverse(self.correlation(b, candidate))
        return flat, stacks, [np.linalg.slogdet(stack)[1] for stack in stacks]

    def kernel(self) -> kernels.Covariance:
        flat, _, log_determinants = self.candidates
        log_priors, log_roots, ranges = np.zeros((3, len(self.blocks), len(RANGE_OFFSETS)))
        for b, count in enumerate(self.counts):
            log_priors[b, :count] = self.log_priors[b]
            log_roots[b, :count] = log_determinants[b] / 2
            ranges[b, :count] = self.ranges[b]
        table = prior_table(self.variances)
        return kernels.Blocks(self.bounds, self.counts, flat, log_priors, log_roots, ranges, table)

    def start(self, values: Array, rng: np.random.Generator) -> Array:
        variances, ranges = (values[self._slots(name)] for name in BLOCK_KEYS)
        pairs = zip(self.ranges, ranges, strict=True)
        return np.append(variances, [np.abs(grid - reach).argmin() for grid, reach in pairs])

    def _draw_state(self, rng: np.random.Generator) -> Array:
        variances = [p.drawn(rng) for p in self.variances]
        chosen = [np.argmax(logs + rng.gumbel(size=len(logs))) for logs in self.log_priors]
        return np.append(variances, chosen)


class Unstructured(Known):
    cost = 12.0

    def __init__(self, prior: InverseWishart, r: int, estimate: Callable[[], Array]):
        scale = estimate() if prior.scale is None else prior.scale
        self._scale = covariance_matrix(scale, "InverseWishart's scale", r)
        self._df = r if prior.df is None else prior.df
        if self._df <= r - 1:
            raise ValueError(f"InverseWishart's df must exceed {r - 1}, with {r} basis functions.")
        self.setting, self.parameters = InverseWishart(self._scale, self._df), []

    def kernel(self) -> kernels.Covariance:
        return kernels.Wishart(self._scale, self._df)

    def start(self, values: Array, rng: np.random.Generator) -> Array:
        root = np.linalg.cholesky(inverse(self._scale)) * math.exp(rng.uniform(-1, 1))
        return np.asarray(root).ravel(order="F")

    def _draw_state(self, rng: np.random.Generator) -> Array:
        r = len(self._scale)
        diagonal = np.sqrt(rng.chisquare(self._df - np.arange(r)))
        bartlett = np.tril(rng.normal(size=(r, r)), -1) + np.diag(diagonal)
        return np.asarray(np.linalg.cholesky(inverse(self._scale)) @ bartlett).ravel(order="F")


class Angles(Known):
    cost = 50.0

    def __init__(self, prior: GivensAngle, levels: Any, estimate: Callable[[], Array]):
        r, sizes = len(levels), np.unique(levels, return_counts=True)[1]
        self._bounds = np.cumsum([0, *sizes], dtype=np.intp)
        first, second = np.repeat(np.arange(len(sizes)), sizes)[np.array(np.triu_indices(r, 1))]
        self._group = np.where(first == second, first, len(sizes))
        names = (*BY_RESOLUTION, "cross_angle_sd")
        values = {name: getattr(prior, name) for name in names}
        if None in values.values():
            matrix = estimate() if prior.K is None else prior.K
            found = self._appendix_a(
                covariance_matrix(matrix, "GivensAngle's K", r), prior.inflation
            )
            values = {
                name: found[name] if given is None else given for name, given in values.items()
            }
        for name in BY_RESOLUTION:
            if len(values[name]) not in (1, len(sizes)):
                raise ValueError(f"GivensAngle's {name} needs 1 value, or {len(sizes)}.")
            values[name] = np.broadcast_to(values[name], len(sizes))
        self.setting = dataclasses.replace(prior, K=None, **values)
        self._eigenvalues = np.column_stack([values["eigenvalue_mean"], values["eigenvalue_sd"]])
        within = np.column_stack([values["angle_mean"], values["angle_sd"]])
        self._angles = np.vstack([within, [0, values["cross_angle_sd"]]])[self._group]
        self.parameters = [
            Parameter("K_eigenvalue", "eigenvalue", IMPLIED, 1.0, dim="rank", term=i)
            for i in range(r)
        ]

    def _appendix_a(self, matrix: Array, inflation: float) -> dict[str, Any]:
        logs, logits = np.split(givens_state(matrix), [len(matrix)])
        by_level = np.split(logs, self._bounds[1:-1])
        *within, cross = [logits[self._group == g] for g in range(len(self._bounds))]

        def sd(values: Array, centre: float | None = None) -> float:
            if len(values) < 2:  # the appendix's formula needs a spread
                return math.sqrt(inflation)
            variance = values.var(ddof=1) if centre is None else np.mean((values - centre) ** 2)
            return max(math.sqrt(inflation * variance), SMALLEST_GIVENS_SD)

        return {
            "eigenvalue_mean": [values.mean() for values in by_level],
            "eigenvalue_sd": [sd(values) for values in by_level],
            "angle_mean": [values.mean() if len(values) else 0.0 for values in within],
            "angle_sd": [sd(values) for values in within],
            "cross_angle_sd": sd(cross, 0),
        }

    def kernel(self) -> kernels.Covariance:
        return Givens(self._bounds, self._eigenvalues, self._angles)

    def start(self, values: Array, rng: np.random.Generator) -> Array:
        return self._draw_state(rng)

    def _draw_state(self, rng: np.random.Generator) -> Array:
        from scipy.special import log_ndtr, ndtri_exp

        logs = np.array([math.inf])
        for (mean, sd), size in zip(self._eigenvalues, np.diff(self._bounds), strict=True):
            shares = log_ndtr((logs[-1] - mean) / sd) - np.sort(rng.exponential(size=size))
            logs = np.append(logs, mean + sd * ndtri_exp(shares))
        return np.append(logs[1:], rng.normal(*self._angles.T))


def givens_state(matrix: Array) -> Array:
    """K's log eigenvalues, largest first, and the logits of its angles.

    A block-diagonal K has angles of exactly ±π/2, whose logits must be cut off to be finite.
    """
    eigenvalues, vectors = np.linalg.eigh(matrix)
    # What is zero but for rounding would give arbitrary angles.
    angles = angles_of(np.where(np.abs(vectors) < 1e-14, 0, vectors)[:, ::-1])
    with np.errstate(divide="ignore"):
        logits = np.log(np.pi / 2 + angles) - np.log(np.pi / 2 - angles)
    logs = np.log(np.maximum(eigenvalues[::-1], 1e-15 * eigenvalues[-1]))
    return np.append(logs, logits.clip(-LARGEST_LOGIT, LARGEST_LOGIT))
