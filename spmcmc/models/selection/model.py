"""The `SiteSelection` class: its arguments and default priors."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.components import priors as distributions
from spmcmc.components.correlation import (
    Correlation,
    Exponential,
    Ranged,
    as_correlation,
    require_vertical,
    with_range,
)
from spmcmc.components.parameters import (
    Parameter,
    Parameters,
    as_settings,
    coefficients,
    default_range,
    with_priors,
)
from spmcmc.data.model_data import read_data
from spmcmc.data.sites import distinct_sites
from spmcmc.inference.chain import Chain, Generators, Options
from spmcmc.inference.keeping import MOST_KEPT
from spmcmc.models.base import Model
from spmcmc.models.choosing import quick_fit
from spmcmc.models.selection.batches import Batch, make_batches
from spmcmc.models.selection.chain import DEFAULT_WARMUP, SelectionChain
from spmcmc.models.selection.fit import SelectionFit
from spmcmc.models.selection.predictor import SelectionPredictor
from spmcmc.models.selection.problem import SelectionProblem
from spmcmc.models.signatures import model_keywords
from spmcmc.results.new_rows import checked_rows, predictable
from spmcmc.runtime.checks import number, seed_sequence, suggests_keywords, whole_number
from spmcmc.runtime.memory import require_memory

RESPONSES_PER_BATCH = 500
ENSEMBLE_WARMUP = 200


class SiteSelection(Model[SelectionFit["SiteSelection"]]):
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

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.SiteSelection("log(price) ~ 1", homes[5:], ("x", "y"), targets=homes[:5])
    >>> model.sample(seed=1, progress=False).predict().table.shape
    (5, 4)
    """

    _fit_class = SelectionFit
    _keywords = ("targets", "tiers", "rate", "cov", "batch_size")
    _predictor: SelectionPredictor

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str] | None = None,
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
        super().__init__(read_data(formula, data, coords, lonlat))
        require_vertical(given.vertical_ratio == 1)
        sampled = with_priors(self._default_parameters(given), priors)
        known = sampled.one("range").prior
        self.cov = with_range(given, known if isinstance(known, float) else None)
        self.targets: pd.DataFrame | None = None
        self._set_problem(sampled, [])  # for a predictor that can check the targets
        if targets is not None:
            self.targets = self._data.adopted(targets, "targets").copy()
        elif self.n_missing and not self._is_small():
            wanted = predictable(self._predictor, self.data, "response") & ~self._data.observed
            self.targets = self.data[wanted] if wanted.any() else None
        self._set_problem(sampled, self._make_batches())

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        return as_settings(self._predictor.problem.sampled)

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
        batches = [Batch(self._data.points[:0], own, np.ones_like(own)) for own in chosen]
        variant._set_problem(self._predictor.problem.sampled, batches)
        fit = quick_fit(variant, draws, ENSEMBLE_WARMUP, fit_seed, progress)
        means = fit.batches().drop(columns=["targets", "responses"])
        return pd.DataFrame({"mean": means.mean(), "sd": means.std(), "se": means.sem()})

    def _aimed_at(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {} if self.targets is None and self._is_small() else {"targets": rows}

    def _is_small(self) -> bool:
        return self.n_observed <= self.batch_size * self.tiers

    def _make_batches(self) -> list[Batch]:
        if self.targets is not None:
            try:
                checked_rows(self._predictor, self.targets, "response")
            except ValueError as error:
                raise ValueError(f"Cannot predict targets: {error}") from None
            sites = self._data.system.points(self.targets)
        elif self._is_small():
            sites = self._data.points
        else:
            return []
        return make_batches(
            self._data.points, distinct_sites(sites)[0], self.tiers, self.batch_size
        )

    def _set_problem(self, sampled: Parameters, batches: list[Batch]) -> None:
        data = self._data
        problem = SelectionProblem(
            data.design, data.y, data.points, self.cov, sampled, batches, self.rate
        )
        self._parameters = problem.parameters
        self._predictor = SelectionPredictor(data, problem, self.targets)

    def _default_parameters(self, cov: Ranged) -> list[Parameter]:
        design, (estimates, sd) = self._data.covariates, self._data.least_squares()
        sizes, widths = np.sqrt(np.mean(design**2, axis=0)), np.ptp(design, axis=0)
        inverse = np.linalg.inv(np.linalg.qr(design / sizes, mode="r"))
        errors = sd * np.linalg.norm(inverse, axis=1) / sizes
        # Coefficients lean a little on the whole of the data. A batch may lack a factor level, and
        # given selected sites at a long range the responses say next to nothing of the intercept.
        is_constant = widths == 0
        sds = np.maximum(2 * sd / np.where(is_constant, sizes, widths), 10 * errors)
        sds[is_constant] = np.linalg.norm(sds * design.mean(axis=0)) / sizes[is_constant]
        normals = list(map(distributions.Normal, estimates, sds))
        half_t = distributions.HalfStudentT(scale=sd)
        return [
            *coefficients(self._data, estimates, 3 * sd / sizes, normals=normals),
            default_range(cov, self._data.points),
            Parameter("variance", "variance", half_t, sd**2 / 2, 1),
            Parameter("noise_variance", "variance", half_t, sd**2 / 4, 1),
        ]

    def _spatial_words(self) -> list[str]:
        return ["a Gaussian process, fitted to the sites near the targets and a sample of the rest"]

    def _describe(self) -> str:
        text, count = super()._describe(), len(self._predictor.problem.batches)
        if count == 0:
            return f"{text}; no targets"
        batches = f"{count:,} batches of up to " if count > 1 else ""
        return f"{text}; {batches}{self._predictor.problem.n_responses:,} responses"

    def _settings(self) -> dict[str, Any]:
        own = [p for p in self._predictor.problem.sampled if not (p.name == "range" and p.fixed)]
        return super()._settings() | {"priors": as_settings(own)}

    def _plan(self, chains: int) -> tuple[Options, int]:
        """

        Notes
        -----
        A warm-up of 300 or more also chooses how many sweeps make one draw.
        """
        problem = self._predictor.problem
        if not problem.batches:
            raise ValueError(
                f"SiteSelection needs targets=, the table of rows to predict, for data of over "
                f"{self.batch_size * self.tiers:,} observations. To estimate the parameters "
                "alone, use model.ensemble()."
            )
        count, sites = len(problem.batches), problem.n_responses + problem.most
        each = 2.0 * (sites**2 + problem.most**2) + 3 * MOST_KEPT * problem.most
        require_memory(
            chains * count * each,
            f"{chains} chains of {count:,} batches of up to {sites:,} sites",
            "Use fewer targets, tiers or chains, or a lower rate or batch_size. For a whole map, "
            "sp.GP(neighbors=15) and sp.AuxiliaryLattice are far quicker.",
        )
        return {}, DEFAULT_WARMUP

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return [SelectionChain(self._predictor.problem, rng) for rng in generators]

    def _remedy(self, options: Options) -> str:
        return "Or use a longer warmup, more tiers or a lower rate."
