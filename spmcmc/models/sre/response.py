"""What the model needs from the distribution of its data, and what is common to all of them."""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from spmcmc.components import covariances, priors
from spmcmc.components.basis.base import columns_of, matrix_of
from spmcmc.components.basis.bisquare import Bisquare
from spmcmc.components.likelihood import NO_SHAPE, read_fine_weights
from spmcmc.components.parameters import IMPLIED, Parameter, Parameters, with_priors
from spmcmc.data.model_data import ModelData
from spmcmc.data.tables import finite_column, positive_column
from spmcmc.inference.chain import State
from spmcmc.models.sre.plug_in import Steps, em
from spmcmc.models.sre.rows import Rows
from spmcmc.results.predictor import PARTS, Mixture, Predictor, Regions
from spmcmc.results.targets import ObservedSites, require_room_to_simulate
from spmcmc.runtime.alerts import warn
from spmcmc.runtime.checks import Array, Indices, Mask, Sparse
from spmcmc.runtime.chunks import slices, targets_per_chunk

R = TypeVar("R", bound=Rows)
SRE_WARMUP = 300
K_KEYS = ("K", *covariances.BLOCK_KEYS)
_CODING = threading.Lock()  # pandas swaps the warning filters, which is not safe in threads
_UNCOVERED = (
    "Some targets lie beyond every basis function, so they get only the trend, with too small an "
    "sd. To have the basis cover them, put them in the model's table with a missing response."
)


@dataclass(frozen=True)
class ProcessTargets:
    """The chosen parts of the hidden process are `offsets` + `rows` γ + ξ."""

    rows: Sparse
    offsets: Array
    sites: Indices  # among the observed ones, or −1; all −1 if ξ is left out
    fine_weights: Array  # zero if ξ is left out


class Forecast(Protocol):
    def marginals(self, table: pd.DataFrame) -> Iterator[Mixture]: ...

    def simulate(self, table: pd.DataFrame, rng: np.random.Generator) -> Array: ...


class Response(Predictor, Generic[R]):
    """`size_column` and `fine_column` name those of the sizes and of the fine-scale weights."""

    rows: R
    for_detail = (
        "The basis may be too coarse: try more resolutions, as in basis=sp.basis.Bisquare(4), or "
        "sp.GP(neighbors=15)."
    )
    sd: float  # of what the trend leaves, on the scale of the hidden process

    def __init__(self, data: ModelData, size_column: str | None, fine_column: str | None):
        self.data, self.size_column, self.fine_column = data, size_column, fine_column
        self.fine_weights = read_fine_weights(data, fine_column, data.site)

    def set_priors(
        self,
        coefs: list[Parameter],
        fine: Parameter,
        dispersion: Parameter,
        given: Mapping[str, Any],
    ) -> None:
        """From these defaults. `dispersion` is the noise variance or the shape."""
        own = {key: prior for key, prior in given.items() if key not in K_KEYS}
        chosen = with_priors([*coefs, fine, dispersion], own)
        self.coefs, self.fine = chosen.named("coef"), chosen.one(fine.name)
        self.dispersion = chosen.one(dispersion.name)
        self.variances = [p for p in (self.fine, self.dispersion) if p is not NO_SHAPE]
        if any(isinstance(coef.prior, priors.ScaledNormal) for coef in self.coefs):
            raise ValueError("SRE has no process variance for ScaledNormal to scale. Use Normal.")

    def set_prior_on_K(self, given: Mapping[str, Any]) -> None:
        """This comes last, since its defaults rest on the `rows`, and may need EM."""
        rows, sd, on_K = self.rows, self.sd, given.get("K", priors.BlockExponential())
        own = {key: given[key] for key in covariances.BLOCK_KEYS if key in given}
        self.covariance = covariances.set_up(
            on_K, own, rows.basis, rows.mean_squares, sd, lambda: em(self.em_steps(), rows, sd)[0]
        )
        of_K = self.covariance.parameters
        eta = [Parameter("eta", "effect", IMPLIED, 0.0, dim="basis", term=j) for j in range(rows.r)]
        self.parameters = Parameters([*self.coefs, *self.variances, *of_K, *eta])
        self._slots = {name: self.parameters.slots(name) for name in ("coef", "eta")}
        self._slots["K"] = self.parameters.slots(*dict.fromkeys(p.name for p in of_K))

    def split(self, draws: Array) -> tuple[Array, Array, Array]:
        """γ, σξ² and the dispersion."""
        fine, dispersion = (
            np.full(len(draws), p.prior) if p.fixed else draws[:, self.parameters.slot(p.name)]
            for p in (self.fine, self.dispersion)
        )
        eta, coefs = (draws.take(self._slots[name], axis=1) for name in ("eta", "coef"))
        return self.rows.gamma(eta, coefs), fine, dispersion

    def joined(self, gamma: Array, fine: Array, dispersion: Array, of_K: Array) -> Array:
        """Draws, from what a kernel records."""
        draws, slots = np.empty((len(gamma), len(self.parameters))), self._slots
        draws[:, slots["coef"]], draws[:, slots["K"]] = self.rows.coefs(gamma), of_K
        draws[:, slots["eta"]] = gamma[:, : self.rows.r]
        for parameter, values in zip(self.variances, (fine, dispersion), strict=False):
            draws[:, self.parameters.slot(parameter.name)] = values
        return draws

    def start(self, values: Array, rng: np.random.Generator) -> State:
        """What a chain's state takes from a row of starting values."""
        _, fine, dispersion = self.split(values[None])
        covariance = self.covariance.start(values[self._slots["K"]], rng)
        return {"variances": np.append(fine, dispersion), "covariance": covariance}

    def own_columns(self, parts: Collection[str]) -> Sequence[str | None]:
        of_basis = columns_of(self.rows.basis) * ("smooth" in parts)
        return [*of_basis, *[self.fine_column] * ("fine" in parts)]

    def check(self, table: pd.DataFrame, kind: str, parts: Collection[str]) -> None:
        """Chunks are made as they are needed, so a mistake in the last must be found first."""
        super().check(table, kind, parts)
        for name in columns_of(self.rows.basis) if "smooth" in parts else ():
            finite_column(table, name)
        if "fine" in parts:
            positive_column(table, self.fine_column, "fine_weights")
        self.sizes(table, kind)

    def checking_draws(self) -> int:
        return 1000

    def covers(self, table: pd.DataFrame) -> Mask:
        if not isinstance(self.rows.basis, Bisquare):
            return super().covers(table)
        return np.diff(matrix_of(self.rows.basis, self.data.sites(table)).indptr) > 0

    def marginals(
        self, draws: Array, table: pd.DataFrame, kind: str, parts: Collection[str] = PARTS
    ) -> Iterator[Mixture]:
        self.check(table, kind, parts)
        return self.forecast(draws, kind, parts).marginals(table)

    def simulate(
        self,
        draws: Array,
        table: pd.DataFrame,
        kind: str,
        rng: np.random.Generator,
        regions: Regions,
    ) -> Array:
        self.check(table, kind, PARTS)
        require_room_to_simulate(len(draws), len(table), copies=2)
        return self.forecast(draws, kind, PARTS).simulate(table, rng)

    def chunks(self, count: int, draws: int) -> Sequence[slice]:
        width = 40 if isinstance(self.rows.basis, Bisquare) else self.rows.size // 2
        return slices(count, targets_per_chunk(max(draws, width)))

    def targets(self, table: pd.DataFrame, parts: Collection[str]) -> ProcessTargets:
        from scipy import sparse

        data, rows, n = self.data, self.rows, len(table)
        design = np.zeros((n, len(rows.origin)))
        if "trend" in parts:
            with _CODING:
                design = data.formula.design(table)
        basis = sparse.csr_array((n, rows.r))
        if "smooth" in parts:
            basis = matrix_of(rows.basis, data.sites(table))
            if isinstance(rows.basis, Bisquare) and not np.diff(basis.indptr).all():
                warn(_UNCOVERED)
        terms = sparse.csr_array(np.column_stack([design @ rows.to_coefs, np.zeros(n)]))
        sites, weights = np.full(n, -1), np.zeros(n)
        if "fine" in parts:
            sites = self._observed_sites.find(data.system.points(table))
            own = positive_column(table, self.fine_column, "fine_weights")
            weights = np.where(sites < 0, own, rows.fine_weights[sites])
        stacked = sparse.hstack([basis, terms], format="csr")
        return ProcessTargets(stacked, design @ rows.origin, sites, weights)

    @cached_property
    def _observed_sites(self) -> ObservedSites:
        return ObservedSites(self.rows.points)

    # What each distribution supplies

    def sizes(self, table: pd.DataFrame, kind: str) -> Array:
        """Each row's weight, exposure or trials, if this kind of prediction needs them."""
        raise NotImplementedError

    def em_steps(self) -> Steps:
        raise NotImplementedError

    def forecast(self, draws: Array, kind: str, parts: Collection[str]) -> Forecast:
        raise NotImplementedError
