"""The `SRE` class: its arguments, and what it hands to the distribution of its data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spmcmc.components.basis.base import Basis, Empty, as_basis, columns_of, matrix_of
from spmcmc.components.basis.bisquare import Bisquare
from spmcmc.components.likelihood import find_family
from spmcmc.components.parameters import as_settings, by_name
from spmcmc.data.model_data import read_data
from spmcmc.inference.chain import Chain, Generators, Options, Run
from spmcmc.inference.diagnostics import ConvergenceWarning
from spmcmc.models.base import Model
from spmcmc.models.signatures import model_keywords
from spmcmc.models.sre.estimate import Estimate
from spmcmc.models.sre.fit import SREFit
from spmcmc.models.sre.gaussian import Gaussian
from spmcmc.models.sre.hidden.response import Hidden
from spmcmc.models.sre.plug_in import EM_ROUNDS, GaussianSteps, em, start_of
from spmcmc.models.sre.response import K_KEYS
from spmcmc.results.new_rows import require_needs
from spmcmc.runtime.alerts import silenced, warn
from spmcmc.runtime.checks import (
    Array,
    is_number,
    one_of,
    seed_sequence,
    suggests_keywords,
    whole_number,
)
from spmcmc.runtime.memory import require_memory

PLUG_IN_DRAWS = 200


class SRE(Model[SREFit["SRE"]]):
    """The spatial random effects model, for up to millions of rows. Its hidden process is::

        Y(s) = x(s)ᵀβ + S(s)ᵀη + ξ(s)

    S is r basis functions, η ~ N(0, K), and ξ is independent from site to site. Gaussian data are Y
    plus noise (Kang and Cressie 2011). For other families, Y is the link of their mean for one unit
    of exposure or one trial (Sengupta and Cressie 2013).

    Parameters
    ----------
    formula, data, coords, lonlat
        As for `GP`, with one or two coordinates.
    priors
        A prior or fixed value for any of ``"coef"``, ``"fine_variance"`` (of ξ),
        ``"noise_variance"`` (Gaussian), ``"shape"`` (Gamma and negative binomial), ``"K"``, and the
        parameters of K's prior. By default the noise variance is fixed at the variogram's
        intercept, since the data can hardly tell it from the fine-scale variance. ``{"K": 0}``
        gives a non-Gaussian model with no spatial part.
    basis
        One from `sp.basis`. By default, bisquares that suit the data.
    weights
        For Gaussian data, a column of known multiples of the noise variance, so that a larger
        weight means a noisier row. For Gamma data, a column of how many values each row averages.
    family
        ``"gaussian"``, ``"poisson"``, ``"negative_binomial"``, ``"binomial"`` (or ``"binary"``) or
        ``"gamma"``.
    link
        ``"logit"`` (the default) or ``"probit"`` for binomial data. Other families have one each.
    exposure
        A column that multiplies the mean of a Poisson or negative binomial count.
    trials
        A column of binomial trials. Without it, each row is one trial.
    fine_weights
        A column of known multiples of the fine-scale variance.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.SRE("log(price) ~ log(sqft)", homes, ("x", "y"))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.predict(homes[:3]).table.shape
    (3, 4)
    """

    _fit_class = SREFit
    _predictor: Gaussian | Hidden
    _keywords = ("basis", "family", "link", "weights", "exposure", "trials", "fine_weights")

    @model_keywords
    def __init__(
        self,
        formula: str,
        data: Any,
        coords: str | Sequence[str] | None = None,
        *,
        priors: Mapping[str, Any] | None = None,
        lonlat: bool = False,
        basis: Basis | None = None,
        weights: str | None = None,
        family: str = "gaussian",
        link: str | None = None,
        exposure: str | None = None,
        trials: str | None = None,
        fine_weights: str | None = None,
    ):
        self.weights, self.exposure, self.trials = weights, exposure, trials
        self.fine_weights = fine_weights
        found = find_family(family, link, weights=weights, exposure=exposure, trials=trials)
        if found and found.second:
            raise ValueError(
                f"Only sp.GP takes family={found.name!r}. For large data, give it neighbors=15."
            )
        self.family, self.link = (found.name, found.link) if found else ("gaussian", "identity")
        own = ["shape"] * found.has_shape if found else ["noise_variance"]
        basis = Bisquare() if basis is None else as_basis(basis)
        given = by_name(priors, ["coef", "fine_variance", *own, *K_KEYS], "priors")
        if is_number(given.get("K")) and given["K"] == 0:
            basis = Empty()
        if isinstance(basis, Empty) and not found:
            raise ValueError("With K = 0, Gaussian data need only least squares. Give K a prior.")
        columns = [weights, exposure, trials, fine_weights, *columns_of(basis)]
        super().__init__(read_data(formula, data, coords, lonlat, columns=columns))
        if found:
            self._predictor = Hidden(self._data, basis, given, found, fine_weights)
        else:
            self._predictor = Gaussian(self._data, basis, given, weights, fine_weights)
        self.basis, self._parameters = self._predictor.rows.basis, self._predictor.parameters

    @property
    def priors(self) -> dict[str, Any]:
        """The prior or fixed value of every parameter, defaults included."""
        settings = as_settings(p for p in self._parameters if p.exists)
        return {**settings, "K": self._predictor.covariance.setting}

    @suggests_keywords
    def estimate(
        self,
        method: str = "em",
        *,
        structure: str | None = None,
        iterations: int = EM_ROUNDS,
        init: Mapping[str, Any] | None = None,
    ) -> Estimate[SRE]:
        """Plug-in values of the coefficients, K, the fine-scale variance and any shape.

        Your priors play no part, but fixed values are kept, and so is the noise variance.

        Parameters
        ----------
        method
            ``"em"`` for maximum likelihood, or ``"moments"`` (Gaussian data only).
        structure
            Of K under EM: ``"block-exponential"`` (the default) or ``"unstructured"``.
        iterations
            The most rounds of EM, which stops sooner if a round changes the log likelihood by less
            than 0.01.
        init
            Where EM starts: a dict with any of ``"K"``, ``"fine_variance"`` and ``"shape"``.
        """
        one_of(method, ("em", "moments"), "method")
        allowed = ("block-exponential", "unstructured")[method == "moments" :]
        structure = one_of(structure or allowed[0], allowed, "structure")
        rounds = whole_number(iterations, "iterations")
        response, prior = self._predictor, self._predictor.covariance
        steps, start = response.em_steps(), None
        if init is not None:
            if method != "em":
                raise ValueError("The method of moments has no starting values. Leave out init.")
            free = [
                p.name for p in response.variances if not p.fixed and p.name != "noise_variance"
            ]
            start = start_of(init, ["K"] * (prior.known is None) + free, response.rows.r)
        if method == "em":
            is_free = structure == "unstructured"
            K, history = em(steps, response.rows, response.sd, prior, is_free, rounds, start)
        elif isinstance(steps, GaussianSteps) and self.fine_weights is None:
            K = steps.match_moments()
            K = K if prior.known is None else prior.known
            history = [steps.expect(K).log_likelihood]
        else:
            raise ValueError(
                "The method of moments needs Gaussian data with no fine_weights. Use method='em'."
            )
        coefs = response.rows.coefs(steps.posterior.gamma[None])[0, : len(self.terms)]
        values: dict[str, Any] = {"K": K, "coef": coefs}
        for own, value in zip(response.variances, (steps.fine, steps.dispersion), strict=False):
            values[own.name] = float(value)
        parts = self._describe(), self._rebuilt, self._plug_in
        result = Estimate(self, method, values, history, *parts)
        if not result.converged:
            message = f"EM had not settled after {iterations} rounds. Raise iterations=."
            warn(message, ConvergenceWarning)
        return result

    @suggests_keywords
    def draw_from_prior(self, new: Any = None, draws: int = 100, *, seed: Any = None) -> Array:
        """Fields Sη, each with its own K from the prior: `draws` rows by the rows of `new`."""
        table = self.data if new is None else self._data.adopted(new)
        require_needs(self._predictor, table, "latent", ("smooth",))
        count, rng = whole_number(draws, "draws"), np.random.default_rng(seed_sequence(seed))
        size = count * (len(table) + len(self.basis))
        require_memory(size, f"{count:,} draws at {len(table):,} targets", "Ask for fewer.")
        self._data.system.points(table)
        effects = np.array([self._predictor.covariance.draw(rng) for _ in range(count)])
        return np.asarray(matrix_of(self.basis, self._data.sites(table)) @ effects.T).T

    def _plug_in(self, values: dict[str, Any]) -> SREFit[SRE]:
        """A fit that predicts with the parameters fixed at these values."""
        if isinstance(self._predictor, Hidden):
            with silenced(ConvergenceWarning):
                model = self._rebuilt(priors=values)
                return model.sample(PLUG_IN_DRAWS, warmup=100, chains=2, seed=0, progress=False)
        fixed = as_settings(coef for coef in self._predictor.coefs if coef.fixed).get("coef", {})
        model = self._rebuilt(priors={**values, "coef": fixed})
        # With K and the variances known a prediction is exact, and reads nothing from a draw.
        return model._fit(Run(np.zeros((1, 1, len(model._parameters))), (), {}, 0, 1, 0.0))

    def _spatial_words(self) -> list[str]:
        smooth = (
            f"a smooth surface, made of {len(self.basis):,} basis functions with random weights"
        )
        has_fine = self._predictor.fine.prior != 0
        return [smooth] * bool(len(self.basis)) + ["an independent term for each site"] * has_fine

    def _describe(self) -> str:
        size = f"{len(self.basis):,} basis functions" if len(self.basis) else "no spatial part"
        return f"{super()._describe()}; {size}{self._predictor.describe()}"

    def _plan(self, chains: int, *, scheme: str | None = None) -> tuple[Options, int]:
        """
        scheme
            For non-Gaussian data only. ``"asis"``, the default, interweaves a centred step with a
            partially centred one. ``"cp"``, ``"ncp"`` and ``"pcp"`` are the centred, non-centred
            and partially centred steps alone.
        """
        return self._predictor.plan(chains, scheme)

    def _chains(self, generators: Generators, options: Options) -> Sequence[Chain]:
        return self._predictor.chains(generators, options)

    def _remedy(self, options: Options) -> str:
        if options.get("scheme", "asis") != "asis":
            return "Or use the default scheme='asis', which usually mixes best."
        return "Or use fewer resolutions, with the default prior on K."
