"""The `SiteSelection` class: its arguments and default priors."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc import priors as distributions
from spmcmc.correlation import Correlation, Exponential, Ranged, as_correlation
from spmcmc.inputs.alerts import warn
from spmcmc.inputs.blas import serial_blas
from spmcmc.inputs.checks import (
    Array,
    number,
    rows,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.inputs.resources import require_memory
from spmcmc.inputs.sites import distinct_sites
from spmcmc.inputs.tables import as_table
from spmcmc.models.base import PARTS, Chain, Mixture, Model, Regions, model_keywords
from spmcmc.models.choosing import quick_fit
from spmcmc.models.forecasting import Targets
from spmcmc.models.parameters import (
    IMPLIED,
    Parameter,
    as_settings,
    coefficients,
    default_range,
    with_priors,
)
from spmcmc.models.selection import forecasting
from spmcmc.models.selection.batches import Batch, Indices, make_batches
from spmcmc.models.selection.chain import DEFAULT_WARMUP, MOST_KEPT, Problem, SelectionChain
from spmcmc.models.selection.fit import SelectionFit
from spmcmc.sampling import Run, sample

RESPONSES_PER_BATCH = 500
ENSEMBLE_WARMUP = 200


class SiteSelection(Model):
    """A Gaussian process for given targets, from a part of the data (Park 2012, chapter III).

    The observations nearest to the targets are the responses. They are regressed on a subset Z of
    the rest, which is sampled with the parameters θ, and predictions are averaged over subsets::

        p(θ, Z | data) ∝ p(responses | Z, θ) p(θ) λᵐ / m!,    where Z has m sites

    Parameters
    ----------
    formula, data, coords, lonlat
        As for `GP`, with one or two coordinates.
    priors
        A prior or fixed value for any of ``"coef"``, ``"range"``, ``"variance"`` and
        ``"noise_variance"``.
    targets
        The table of rows to predict, or its path. By default, all the data's rows if they fit in
        one batch, and otherwise those with no response.
    tiers
        How many observations each target adds to the responses.
    rate
        λ. Of n candidates, about √(λn) are selected.
    cov
        The correlation of the process. It must be of a family that has a range.
    batch_size
        The most targets to fit together. By default, as many as make 500 responses.
    """

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str],
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        targets: Any = None,
        tiers: int = 3,
        rate: float = 1.0,
        cov: Correlation = Exponential(),  # noqa: B008 (it is frozen)
        batch_size: int | None = None,
    ):
        self.tiers, self.rate = whole_number(tiers, "tiers"), number(rate, "rate", low=0)
        size = max(RESPONSES_PER_BATCH // self.tiers, 1) if batch_size is None else batch_size
        self.batch_size = whole_number(size, "batch_size")
        if not isinstance(given := as_correlation(cov), Ranged):
            raise TypeError(f"cov must have a range, as sp.Exponential() has, unlike {cov!r}.")
        super().__init__(formula, data, coords, lonlat)
        sampled = with_priors(self._default_parameters(given), priors)
        known = sampled[-3].prior
        self.cov = given._with_range(known if isinstance(known, float) else None)
        self.targets = None if targets is None else as_table(targets, "targets").copy()
        if targets is None and self.n_missing and not self._is_small():
            unobserved = self.data[~self._observed & self._predictable(self._check_targets)]
            self.targets = unobserved if len(unobserved) else None
        self._set_problem(sampled, self._make_batches())

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return as_settings(self._problem.parameters)

    @model_keywords
    def sample(
        self,
        draws: int = 1000,
        *,
        warmup: int | None = None,
        chains: int = 4,
        thin: int = 1,
        seed: Any = None,
        init: Any = None,
        progress: bool | Callable[[int, int], None] = True,
        threads: int | None = None,
    ) -> SelectionFit:
        """Draw from each batch's posterior. The arguments are `GP.sample`'s, without `scheme`.

        A warm-up of 300 or more also chooses how many sweeps make one draw.
        """
        problem = self._problem
        if not problem.batches:
            raise ValueError(
                f"SiteSelection needs targets=, the table of rows to predict, for data of over "
                f"{self.batch_size * self.tiers:,} observations. To estimate the parameters "
                "alone, use model.ensemble()."
            )
        count, sites = len(problem.batches), problem.n_responses + problem.most
        each = 2.0 * (sites**2 + problem.most**2) + 3 * MOST_KEPT * problem.most
        require_memory(
            whole_number(chains, "chains") * count * each,
            f"{chains} chains of {count:,} batches of up to {sites:,} sites",
            "Use fewer targets, tiers or chains, or a lower rate or batch_size. For a whole map, "
            "sp.GP(neighbors=15) and sp.AuxiliaryLattice are far quicker.",
        )
        warmup = DEFAULT_WARMUP if warmup is None else warmup
        return self._fit(
            sample(self, {}, draws, warmup, chains, thin, seed, init, progress, threads)
        )

    @suggests_keywords
    def ensemble(
        self,
        sets: int = 20,
        size: int = 250,
        *,
        rate: float = 0.0,
        draws: int = 200,
        seed: Any = None,
        progress: bool | Callable[[int, int], None] = True,
    ) -> pd.DataFrame:
        """Estimate the parameters from random sets of responses: Park's chapter IV.

        Responses near the targets need not be typical of the data, and these are. The result has
        the `mean` of the sets' posterior means, their `sd`, and the mean's standard error `se`.
        That measures the luck of the sets, and not what is uncertain given all the data.

        Parameters
        ----------
        sets
            How many sets of responses to draw.
        size
            The number of observations in each.
        rate
            λ for these fits, in place of the model's. At zero no further site is selected.
        draws
            How many to keep from the one chain of each fit.
        seed, progress
            As in `GP.sample`.
        """
        size = min(whole_number(size, "size", least=len(self.terms) + 2), self.n_observed)
        set_seed, fit_seed = seed_sequence(seed).spawn(2)
        rng, variant = np.random.default_rng(set_seed), copy.copy(self)
        variant.rate = number(rate, "rate", low=0)
        chosen = [
            np.sort(rng.choice(self.n_observed, size, replace=False))
            for _ in range(whole_number(sets, "sets", least=2))
        ]
        batches = [Batch(self._points[:0], own, np.ones_like(own)) for own in chosen]
        variant._set_problem(self._problem.parameters, batches)
        fit = quick_fit(variant, draws, ENSEMBLE_WARMUP, fit_seed, progress)
        means = fit.batches().drop(columns=["targets", "responses"])
        return pd.DataFrame({"mean": means.mean(), "sd": means.std(), "se": means.sem()})

    def _is_small(self) -> bool:
        return self.n_observed <= self.batch_size * self.tiers

    def _predictable_rows(self, kind: str = "response") -> pd.DataFrame:
        return super()._predictable_rows(kind) if self.targets is None else self.targets

    def _make_batches(self) -> list[Batch]:
        if self.targets is not None:
            try:
                self._check_targets(self.targets)
            except ValueError as error:
                raise ValueError(f"Cannot predict targets: {error}") from None
            self._caution_about(self.targets, "response", PARTS)
            sites = self._system.points(self.targets)
        elif self._is_small():
            sites = self._points
        else:
            return []
        return make_batches(self._points, distinct_sites(sites)[0], self.tiers, self.batch_size)

    def _set_problem(self, sampled: Sequence[Parameter], batches: list[Batch]) -> None:
        self._problem = Problem(
            self._design, self._y, self._points, self.cov, sampled, batches, self.rate
        )
        size = Parameter("n_selected", "effect", IMPLIED, 0.0, 0.0)
        is_empty = bool(batches) and self._problem.most == 0
        self._parameters = [*sampled, dataclasses.replace(size, prior=0.0) if is_empty else size]

    def _default_parameters(self, cov: Ranged) -> list[Parameter]:
        estimates, sd = self._least_squares()
        sizes, widths = np.sqrt(np.mean(self._design**2, axis=0)), np.ptp(self._design, axis=0)
        with serial_blas():
            inverse = np.linalg.inv(np.linalg.qr(self._design / sizes, mode="r"))
        errors = sd * np.linalg.norm(inverse, axis=1) / sizes
        # Coefficients lean a little on the whole of the data. A batch may lack a factor level, and
        # given selected sites at a long range the responses say next to nothing of the intercept.
        is_constant = widths == 0
        sds = np.maximum(2 * sd / np.where(is_constant, sizes, widths), 10 * errors)
        sds[is_constant] = np.linalg.norm(sds * self._design.mean(axis=0)) / sizes[is_constant]
        normals = list(map(distributions.Normal, estimates, sds))
        half_t = distributions.HalfStudentT(scale=sd)
        return [
            *coefficients(self.terms, estimates, 3 * sd / sizes, len(self.terms) + 1, normals),
            default_range(cov, self._points),
            Parameter("variance", "variance", half_t, sd**2 / 2, 1),
            Parameter("noise_variance", "variance", half_t, sd**2 / 4, 1),
        ]

    def _describe_data(self) -> str:
        text, count = super()._describe_data(), len(self._problem.batches)
        if count == 0:
            return f"{text}; no targets"
        batches = f"{count:,} batches of up to " if count > 1 else ""
        return f"{text}; {batches}{self._problem.n_responses:,} responses"

    def _settings(self) -> dict[str, Any]:
        names = "lonlat", "targets", "tiers", "rate", "cov", "batch_size"
        own = [p for p in self._problem.parameters if not (p.name == "range" and p.fixed)]
        return {"priors": as_settings(own), **{name: getattr(self, name) for name in names}}

    def _chains(self, generators: Sequence[np.random.Generator], **options: Any) -> list[Chain]:
        return [SelectionChain(self._problem, rng) for rng in generators]

    def _fit(self, run: Run) -> SelectionFit:
        return SelectionFit(self, run)

    def _remedy(self, **options: Any) -> str:
        return "Or use a longer warmup, more tiers or a lower rate."

    def _targets(self, table: pd.DataFrame) -> Targets:
        targets = Targets(self._system.points(table), self._formula.design(table))
        strangers = forecasting.nearest_batch(self._problem, targets.points)[0] > 0
        if strangers.any() and self._problem.n_responses < self.n_observed:
            warn(
                f"The sites of {rows(table.index, strangers)} are not among the model's targets, "
                "so the observations nearest to them may go unused. Add them to targets=."
            )
        return targets

    # These take the whole draws that a `SelectionFit` keeps.

    def _predictive(self, draws: Array, table: pd.DataFrame, kind: str) -> Iterator[Mixture]:
        return forecasting.marginals(self._problem, draws, self._targets(table), kind == "response")

    def _predictive_averages(
        self, draws: Array, table: pd.DataFrame, kind: str, regions: Regions
    ) -> Iterator[Mixture]:
        targets = self._targets(table)
        yield forecasting.averages(self._problem, draws, targets, kind == "response", regions)

    def _simulate(
        self, draws: Array, table: Any, kind: str, rng: np.random.Generator, regions: Regions
    ) -> Array:
        targets, noise = self._targets(table), kind == "response"
        return forecasting.simulate(self._problem, draws, targets, noise, rng, regions)

    def _deviance(self, draws: Array) -> Array:
        return forecasting.deviance(self._problem, draws)

    def _pointwise_log_likelihood(self, draws: Array) -> Array:
        return forecasting.leave_one_out(self._problem, draws)

    def _scored_rows(self) -> Indices:
        return np.concatenate([batch.responses for batch in self._problem.batches])

    def _replicates(self, draws: Array, rows: Indices, rng: np.random.Generator) -> Array:
        targets = Targets(self._points[rows], self._design[rows])  # responses are no strangers
        return forecasting.simulate(
            self._problem, draws, targets, True, rng, [np.arange(len(rows))]
        )
