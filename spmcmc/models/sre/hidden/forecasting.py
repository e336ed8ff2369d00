"""Prediction for non-Gaussian data.

No draw of ξ is kept. Given the other parameters it is normal at a new site, and at an observed one
it has a density in one dimension, whose quantiles come by quadrature.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from spmcmc._kernels.families.quadrature import Quadrature
from spmcmc.data.sites import distinct_sites
from spmcmc.models.sre.hidden.data import HiddenRows
from spmcmc.models.sre.response import Response
from spmcmc.results.linked import FamilyMixture, refuse_overflow
from spmcmc.results.predictor import Mixture, thinned
from spmcmc.results.quantiles import even_scores
from spmcmc.runtime.checks import Array, Indices, Mask

SHAPING_QUANTILES = 8


class HiddenForecast:
    def __init__(
        self,
        response: Response[HiddenRows],
        draws: Array,
        kind: str,
        parts: Collection[str],
        most_simulated: int | None = None,
    ):
        self._response, self._parts, self.kind = response, parts, kind
        self.family = response.rows.observed.family
        # Copies of one draw in a row share the work of its quadrature.
        changes = np.flatnonzero((draws[1:] != draws[:-1]).any(axis=1)) + 1
        self._copies = int(np.gcd.reduce([*changes, len(draws)]))
        self._gamma, self._fine, self.shape = response.split(draws[:: self._copies])
        self._columns = np.ascontiguousarray(self._gamma.T)
        self.simulated, self.fewer = np.arange(len(self._gamma)), self
        if most_simulated and most_simulated < len(self._gamma):
            self.simulated = thinned(self.simulated, most_simulated)
            self.fewer = HiddenForecast(
                response, draws[:: self._copies][self.simulated], kind, parts
            )

    def marginals(self, table: pd.DataFrame) -> Iterator[Mixture]:
        for chunk in self._response.chunks(len(table), len(self._gamma)):
            yield self._given_draws(table.iloc[chunk])

    def simulate(self, table: pd.DataFrame, rng: np.random.Generator) -> Array:
        site = distinct_sites(self._response.data.system.points(table))[1]
        count = len(self._gamma) * self._copies
        normals = rng.normal(size=(site.max() + 1, self._copies, len(self._gamma)))
        result = np.empty((count, len(table)))
        for chunk in self._response.chunks(len(table), count):
            mixture = self._given_draws(table.iloc[chunk])
            values = mixture.linked(mixture.hidden(normals[site[chunk]]))
            if self.kind == "response":
                values = self.family.draw(rng, values, mixture.sizes[:, None, None], self.shape)
            result[:, chunk] = values.transpose(2, 1, 0).reshape(count, -1)
        return result

    def _given_draws(self, table: pd.DataFrame) -> _HiddenMixture:
        targets = self._response.targets(table, self._parts)
        mean = targets.offsets + (targets.rows @ self._columns).T
        refuse_overflow(self.family, self.kind, table, mean, self._response.rows.observed.linked)
        variance = np.outer(self._fine, targets.fine_weights)
        sites = targets.sites if self._fine.all() else np.full(len(table), -1)
        sizes = self._response.sizes(table, self.kind)
        return _HiddenMixture(
            mean, variance, self.family, self.kind, sizes, self.shape, self, sites
        )

    def fine_quantiles(self, sites: Indices, levels: Array) -> Array:
        """Of ξ at observed sites. The axes are the site, its probabilities and the draw."""
        data = self._response.rows
        members, counts = data.members(sites)
        quadrature = Quadrature(data.observed.kernel(members, counts, data.fine_weights[sites]))
        predictors = data.offset[members] + (data.matrix[members] @ self._gamma[:, :-1].T).T
        given = zip(np.ascontiguousarray(predictors), self._fine, self.shape, strict=True)
        each = [quadrature.quantiles(*draw, levels[..., d]) for d, draw in enumerate(given)]
        return np.stack(each, axis=2)


@dataclass(frozen=True)
class _HiddenMixture(FamilyMixture):
    """`mean` and `variance` are those of the hidden process, before a site's own data speak."""

    forecaster: HiddenForecast
    sites: Indices

    def __getitem__(self, targets: slice | Indices) -> Self:
        return replace(super().__getitem__(targets), sites=self.sites[targets])

    def needs_values(self) -> Mask:
        return super().needs_values() | (self.sites >= 0)

    def log_density(self, values: Array, limits: Array) -> Array:
        """At an observed site, ξ given each draw is taken as normal."""
        mean, variance = self.mean.copy(), self.variance.copy()
        if len(seen := np.flatnonzero(self.sites >= 0)):
            scores = even_scores(SHAPING_QUANTILES)
            hidden = self[seen].hidden(np.repeat(scores[:, None], len(mean), axis=1))
            mean[:, seen], variance[:, seen] = (
                hidden.mean(axis=1).T,
                hidden.var(axis=1).T / scores.var(),
            )
        return FamilyMixture.log_density(
            replace(self, mean=mean, variance=variance), values, limits
        )

    def to_simulate(self) -> Self:
        own = {
            k: getattr(self, k)[self.forecaster.simulated] for k in ("mean", "variance", "shape")
        }
        return replace(self, forecaster=self.forecaster.fewer, **own)

    def hidden(self, normals: Array) -> Array:
        sites, values = self.sites, super().hidden(normals)
        if (seen := sites >= 0).any():
            levels = ndtr(normals[seen] if normals.ndim == 3 else normals)
            levels = np.broadcast_to(levels, (seen.sum(), *values.shape[1:]))
            values[seen] = self.forecaster.fine_quantiles(sites[seen], levels)
            values[seen] += self.mean.T[seen, None]
        return values
