"""A model with a latent process, as plain arrays: its rows, nodes, sites and parameters."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spmcmc._kernels.latent.layout import LatentLayout
from spmcmc._kernels.metropolis.coordinates import Coordinates
from spmcmc.components import priors
from spmcmc.components.families import Family
from spmcmc.components.likelihood import LinkedResponse, read_fine_weights
from spmcmc.components.measurements import Noise, Tweedie
from spmcmc.components.parameters import Parameters, prior_table
from spmcmc.data.model_data import ModelData
from spmcmc.data.sites import distinct_sites
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.groups import GroupedRows, effect_slots
from spmcmc.models.gp.latent.defaults import latent_defaults, require_possible
from spmcmc.models.gp.latent.field import FieldPrior, loading_columns, smoothness
from spmcmc.models.gp.problem import CORRELATION, GPProblem, correlation_slots
from spmcmc.models.gp.structure import gaussian_defaults, parameters_of
from spmcmc.runtime.checks import Array, Indices


class LatentProblem:
    """A site is a place at a time. A node is a site with one value of every varying covariate.

    The kernels take the free coefficients as `origin` + `to_coefs` γ, which makes their columns
    orthogonal, so that covariates such as map coordinates stay accurate.
    """

    def __init__(
        self,
        data: ModelData,
        family: Family,
        components: Sequence[Component],
        fine_column: str | None,
        given: Any,
        neighbors: int | None,
    ):
        if isinstance(family, Tweedie):
            family.unit = (
                float(np.exp(np.log(data.y[data.y > 0]).mean())) if data.y.max() > 0 else 1.0
            )
        self.data, self.family, self.linked = data, family, LinkedResponse(family, data)
        self.points = data.locate(data.rows)
        self.sites, self.site = distinct_sites(self.points)
        weights = read_fine_weights(data, fine_column, self.site)
        self.spreads = weights[np.unique(self.site, return_index=True)[1]]
        has_repeats = len(self.sites) < len(data.y)
        defaults = latent_defaults(data, self.linked, components, weights, has_repeats, given)
        self.is_binary = defaults.prior is not None
        self.components, self.parameters = parameters_of(
            data, self.points, components, defaults, given
        )
        require_possible(self.parameters)

        loadings = data.design[:, loading_columns(components)]
        self.node = distinct_sites(np.column_stack([self.site, loadings]))[1]
        firsts = np.unique(self.node, return_index=True)[1]
        self.site_of_node, self.n_nodes = self.site[firsts], len(firsts)
        at_nodes = data.design[firsts], self.points[firsts], self.components, self.parameters
        is_sparse = neighbors is not None and neighbors < self.n_nodes - 1
        self.field = FieldPrior(*at_nodes, is_sparse) if components else None

        self.effects = effect_slots(data, self.parameters)
        coefs = self.parameters.named("coef")
        self.free = [j for j, coef in enumerate(coefs) if not coef.fixed]
        self.origin = np.array([p.prior if p.fixed else getattr(p.prior, "mean", 0) for p in coefs])
        norms = np.linalg.norm(data.design[:, self.free], axis=0)
        triangle = np.asarray(np.linalg.qr(data.design[:, self.free] / norms, mode="r"))
        triangle *= np.sign(triangle.diagonal())[:, None]  # the same from every LAPACK
        self.to_coefs = np.linalg.inv(triangle) / norms[:, None] * len(data.y) ** 0.5

    def _slot(self, *names: str) -> int:
        return int(next(iter(self.parameters.slots(*names)), -1))

    @cached_property
    def shape(self) -> int:
        """This and the next two are slots, or −1 if there is none."""
        return self._slot("shape", "noise_variance")

    @cached_property
    def second(self) -> int:
        return self._slot("df", "power")

    @cached_property
    def fine(self) -> int:
        slot = self._slot("fine_variance")
        return slot if self.parameters[slot].prior != 0 else -1

    @property
    def field_length(self) -> int:
        """The values in a kept field: w, and then any ξ."""
        return self.n_nodes + len(self.sites) * (self.fine >= 0)

    def shapes(self, draws: Array) -> Array:
        """As a family takes them."""
        shape = draws[:, self.shape] if self.shape >= 0 else np.ones(len(draws))
        return shape if self.second < 0 else np.array([shape, draws[:, self.second]])

    @cached_property
    def inverts_shape(self) -> bool:
        """One over the shape competes with the variances, so the kernels take it as one of them."""
        return any(isinstance(p.prior, priors.LogNormal) for p in self.parameters.named("shape"))

    def inverted(self, rows: Array) -> Array:
        """From rows of parameters to the kernels' rows, or back."""
        rows = rows.copy()
        if self.inverts_shape:
            rows[..., self.shape] = 1 / rows[..., self.shape]
        return rows

    def coordinates(self) -> Coordinates:
        """Of all that is proposed. The likelihood draws a t distribution's df itself."""
        parameters, table = self.parameters, list(self.parameters)
        others, directions = correlation_slots(parameters, self.components)
        variances = [self.fine] * (self.fine >= 0)
        if self.inverts_shape and isinstance(prior := table[self.shape].prior, priors.LogNormal):
            inverse = priors.LogNormal(-prior.mu, prior.sigma)
            typical = 1 / table[self.shape].typical
            table[self.shape] = replace(table[self.shape], prior=inverse, typical=typical)
            variances.append(self.shape)
        variances += parameters.slots("noise_variance", "group_variance", "variance").tolist()
        others += [i for i in parameters.slots("shape", "power") if i not in variances]
        return Coordinates(prior_table(table), variances, others, directions)

    def ridges(self) -> list[tuple[int, int, float, float]]:
        """As the sampler takes them. The power is that of 1 − correlation at short distances."""
        found = []
        for one in self.components:
            slots, power = one.slots(self.parameters), min(2 * smoothness(one.cov), 2)
            if not (reach := self.parameters[slots["range"]]).fixed:
                found.append((slots["variance"], slots["range"], reach.typical, power))
        return found

    def layout(self, order: Indices, size: int) -> LatentLayout:
        """With the nodes in this order, and then empty ones up to this size."""
        from scipy import sparse

        data, parameters, field = self.data, self.parameters, self.field
        parts = [sparse.csr_array(data.design[:, self.free] @ self.to_coefs)]
        if data.formula.groupings:
            parts.append(GroupedRows(data, parameters, data.rows).seen)
        design = sparse.hstack(parts, format="csr")
        design.sort_indices()
        chosen = [parameters.named("coef")[j].prior for j in self.free]
        sds = [prior.sd if isinstance(prior, priors.Normal) else math.inf for prior in chosen]
        root = self.to_coefs / np.array(sds)[:, None]
        return LatentLayout(
            design,
            data.design @ self.origin,
            np.argsort(order)[self.node],
            np.pad(self.site_of_node[order], (0, size - len(order))),
            self.spreads,
            root.T @ root,
            width=len(parameters),
            effect_variances=[variance for _, variance in self.effects],
            fine=self.fine,
            of_field=field.slots.tolist() if field else [0],
            jitter=field.problem.noise if field else 0,
            field_variances=parameters.slots("variance").tolist(),
            loads=field.loads if field else np.empty(0),
        )

    def draws(self, rows: Array) -> Array:
        """From those that the kernel records."""
        parameters, q = self.parameters, len(self.free)
        draws, gamma = self.inverted(rows[:, : len(parameters)]), rows[:, len(parameters) :]
        # Not by BLAS, whose rounding would depend on how many rows come at once.
        coefs = self.origin[self.free] + np.einsum("dj,ij->di", gamma[:, :q], self.to_coefs)
        draws[:, parameters.slots("coef")[self.free]] = coefs
        draws[:, parameters.slots("group_effect")] = gamma[:, q : q + len(self.effects)]
        return draws

    def as_gaussian(self) -> GPProblem:
        """The linked responses as Gaussian data: crude, but enough to judge which rows are near."""
        values = self.linked.values
        if isinstance(self.family, Noise):  # without the worst of any outliers
            residuals = self.linked.residuals
            values = values - residuals + residuals.clip(*np.quantile(residuals, [0.02, 0.98]))
        data = replace(self.data, y=values.copy())
        defaults = gaussian_defaults(data, np.ones(1), self.components)
        usual = parameters_of(data, self.points, self.components, defaults, None)[1]
        own = [
            *usual.named("coef", "variance", "noise_variance"),
            *self.parameters.named(*CORRELATION),
        ]
        return GPProblem(data.design, values, self.points, self.components, Parameters(own))
