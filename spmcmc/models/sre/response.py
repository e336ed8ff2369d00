"""What the model needs from the distribution of its data, and what is common to all of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from spmcmc import priors
from spmcmc.basis import Bisquare
from spmcmc.basis.base import Basis
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.checks import Array, rows
from spmcmc.inputs.sites import distinct_sites
from spmcmc.inputs.tables import finite_column, positive_column
from spmcmc.models.base import Chain, Mixture, Regions
from spmcmc.models.forecasting import slices
from spmcmc.models.parameters import Parameter, with_priors
from spmcmc.models.sre.rows import Predictor, Rows

if TYPE_CHECKING:
    from spmcmc.models.sre.estimate import Estimate
    from spmcmc.models.sre.fit import SREFit
    from spmcmc.models.sre.model import SRE
    from spmcmc.models.sre.plug_in import Steps

WARMUP = 300
VALUES_PER_CHUNK = 2_000_000
_UNCOVERED = (
    "Some targets lie beyond every basis function, so they get only the trend, with too small an "
    "sd. To have the basis cover them, put them in the model's table with a missing response."
)


@dataclass(frozen=True)
class Targets:
    """The chosen parts of the hidden process are `offsets` + `rows` γ + ξ."""

    rows: Any
    offsets: Array
    sites: NDArray[np.intp]  # among the observed ones, or −1; all −1 if ξ is left out
    fine_weights: Array  # zero if ξ is left out


class Response:
    """A row of draws is `coefs`, `variances` (σξ² first), the parameters of K's prior, and η."""

    coefs: list[Parameter]
    variances: list[Parameter]
    data: Rows
    sd: float  # of what the trend leaves, on the scale of the hidden process

    def __init__(self, model: SRE):
        self.model, self.observed = model, model.data[model._observed]
        self._fine_weights = positive_column(self.observed, model.fine_weights, "fine_weights")
        if model.fine_weights is not None:
            site = distinct_sites(model._points)[1]
            first = self._fine_weights[np.unique(site, return_index=True)[1]]
            if (bad := self._fine_weights != first[site]).any():
                raise ValueError(
                    f"Rows at one site share their fine-scale term, so need one value of the "
                    f"fine_weights {model.fine_weights!r}. It changes in "
                    f"{rows(self.observed.index, bad)}."
                )

    def _default_fine(self, sd: float, scale: float) -> Parameter:
        weight = float(np.median(self._fine_weights))
        prior = priors.HalfStudentT(scale=scale / weight**0.5)
        return Parameter("fine_variance", "variance", prior, sd**2 / weight / 5, may_be_zero=True)

    def _set_priors(self, defaults: Sequence[Parameter], given: dict[str, Any]) -> None:
        chosen, count = with_priors(defaults, given), len(self.model.terms)
        self.coefs, self.variances = chosen[:count], chosen[count:]
        if any(isinstance(coef.prior, priors.ScaledNormal) for coef in self.coefs):
            raise ValueError("SRE has no process variance for ScaledNormal to scale. Use Normal.")

    def _predictor(self, laid: Basis) -> Predictor:
        model, sites = self.model, self.model._sites(self.observed)
        return Predictor(laid, sites, model._points, model._design, self._fine_weights, self.coefs)

    def split(self, draws: Array) -> tuple[Array, Array]:
        """γ, and the variances."""
        q, eta = len(self.coefs), draws[:, draws.shape[1] - self.data.r :]
        return self.data.gamma(eta, draws[:, :q]), draws[:, q : q + len(self.variances)]

    def check(self, table: pd.DataFrame, parts: Collection[str], kind: str) -> None:
        """Chunks are made as they are needed, so a mistake in the last must be found first."""
        self.model._system.points(table)
        if "trend" in parts:
            self.model._formula.design(table)
        for name in self.data.basis._columns() if "smooth" in parts else ():
            finite_column(table, name)
        if "fine" in parts:
            positive_column(table, self.model.fine_weights, "fine_weights")
        self.sizes(table, kind)

    def chunks(self, count: int, draws: int) -> Sequence[slice]:
        return slices(count, max(VALUES_PER_CHUNK // max(draws, self.data.size // 2), 256))

    def targets(self, table: pd.DataFrame, parts: Collection[str]) -> Targets:
        from scipy import sparse

        model, data, n = self.model, self.data, len(table)
        design = (
            model._formula.design(table) if "trend" in parts else np.zeros((n, len(model.terms)))
        )
        basis = sparse.csr_array((n, data.r))
        if "smooth" in parts:
            basis = data.basis._matrix(model._sites(table))
            if isinstance(data.basis, Bisquare) and not np.diff(basis.indptr).all():
                warn(_UNCOVERED)
        terms = sparse.csr_array(np.column_stack([design @ data.to_coefs, np.zeros(n)]))
        sites, weights = np.full(n, -1), np.zeros(n)
        if "fine" in parts:
            sites = data.observed_sites.find(model._system.points(table))
            own = positive_column(table, model.fine_weights, "fine_weights")
            weights = np.where(sites < 0, own, data.fine_weights[sites])
        stacked = sparse.hstack([basis, terms], format="csr")
        return Targets(stacked, design @ data.origin, sites, weights)

    # What each distribution supplies

    def sizes(self, table: pd.DataFrame, kind: str) -> Array:
        """Each row's weight, exposure or trials, if this kind of prediction needs them."""
        raise NotImplementedError

    def describe(self) -> str:
        raise NotImplementedError

    def options(self, scheme: str | None, chains: int) -> dict[str, Any]:
        """Check a request to sample, and return what `chains` needs to know of it."""
        raise NotImplementedError

    def default_warmup(self) -> int:
        return WARMUP

    def chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        raise NotImplementedError

    def em_steps(self) -> Steps:
        raise NotImplementedError

    def plug_in_fit(self, estimate: Estimate) -> SREFit:
        """A fit that predicts at these estimates."""
        raise NotImplementedError

    def marginals(
        self, draws: Array, table: pd.DataFrame, parts: Collection[str], kind: str
    ) -> Iterator[Mixture]:
        raise NotImplementedError

    def averages(self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions) -> Mixture:
        """Needed only where they are normal."""
        raise NotImplementedError

    def simulate(
        self, draws: Array, table: pd.DataFrame, kind: str, rng: np.random.Generator
    ) -> Array:
        raise NotImplementedError

    def deviance(self, draws: Array) -> Array:
        raise NotImplementedError

    def pointwise_log_likelihood(self, draws: Array) -> Array:
        raise NotImplementedError
