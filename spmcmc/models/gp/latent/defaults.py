"""Default priors on the scale of the link."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spmcmc._kernels.families.noise import FEWEST_DEGREES
from spmcmc.components import priors
from spmcmc.components.likelihood import LinkedResponse, fine_variance
from spmcmc.components.measurements import Noise
from spmcmc.components.parameters import Parameter, Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.models.gp.component import Component
from spmcmc.models.gp.structure import ResponseDefaults, noise_variance
from spmcmc.runtime.checks import Array

# Yes-or-no data that a map nearly explains are fitted ever better by an ever larger process, so its
# sd gets a prior with next to no tail.
BINARY_SD, BINARY_DF, SEPARATED_SDS = {"logit": 2.0, "probit": 1.2}, 1000, 2.5
MAD_TO_SD, LEAST_ROBUST_SHARE = 1.4826, 1e-3
SECOND = {
    "df": Parameter(
        "df", "shape", priors.LogNormal(math.log(6), 1), 5, 0.7, limits=(FEWEST_DEGREES, 1e8)
    ),
    "power": Parameter("power", "shape", priors.Uniform(1.05, 1.95), 1.5, 0.2, limits=(1, 2)),
}


def latent_defaults(
    data: ModelData,
    linked: LinkedResponse,
    components: Sequence[Component],
    fine_weights: Array,
    has_repeats: bool,
    given: Any,
) -> ResponseDefaults:
    family, sd = linked.family, linked.sd
    second = [SECOND[family.second]] if family.second else []
    if isinstance(family, Noise):
        sd = robust_sd(linked.residuals) if second else data.least_squares()[1]
        noise = noise_variance(data, sd, linked.sizes, components)
        return ResponseDefaults(sd, linked.coefs, [noise, *second])
    fine = fine_variance(linked.scatter, sd, fine_weights)
    is_binary = family.sized_by == "trials" and linked.sizes.max() == 1
    # One yes or no at a site cannot tell a large ξ from a smaller everything else.
    if is_binary and not (has_repeats or (isinstance(given, Mapping) and "fine_variance" in given)):
        fine = replace(fine, prior=0.0)
    own = [fine, *[linked.shape] * family.has_shape, *second]
    if is_binary:
        return ResponseDefaults(
            BINARY_SD[family.link], linked.coefs, own, priors.HalfStudentT(BINARY_DF)
        )
    return ResponseDefaults(sd, linked.coefs, own)


def robust_sd(residuals: Array) -> float:
    """From the median absolute deviation, unless most residuals are the same."""
    sd = MAD_TO_SD * float(np.median(np.abs(residuals - np.median(residuals))))
    typical = float(np.quantile(np.abs(residuals - np.median(residuals)), 0.95)) or residuals.std()
    return sd if sd > LEAST_ROBUST_SHARE * typical else float(residuals.std())


def require_possible(parameters: Parameters) -> None:
    if any(isinstance(p.prior, priors.ScaledNormal) for p in parameters.named("coef")):
        raise ValueError("ScaledNormal is for Gaussian data with no censoring. Use Normal.")
    for parameter in parameters.named(*SECOND):
        low, high = parameter.limits
        if isinstance(parameter.prior, float) and not low < parameter.prior < high:
            raise ValueError(
                f"The fixed {parameter.name} must lie strictly between {low:g} and {high:g}, not "
                f"{parameter.prior:g}."
            )


def separation(parameters: Parameters, draws: Array, link: str) -> list[str]:
    """For yes-or-no data: a sentence, if the intercept's processes are as large as they may be."""
    slots = [i for i in parameters.slots("variance") if parameters[i].term.startswith("Intercept")]
    sd = np.median(draws[:, slots].sum(axis=1)) ** 0.5
    if sd < SEPARATED_SDS * BINARY_SD[link] or all(parameters[i].fixed for i in slots):
        return []
    return [
        f"The data are almost separated: place tells the outcome so well that the process has an "
        f"sd of {sd:.2g} on the {link} scale, and it is mainly the prior that stops it growing. "
        "Chains then mix slowly. Predictions can be used, but not the size of the variance or of "
        "the coefficients. If the outcome was cut from a measurement, model the measurement."
    ]
