"""The share of the variance that is spatial: φ in the BYM2 model."""

import numpy as np
import pandas as pd

from spmcmc.components.correlation import Independent
from spmcmc.components.parameters import Parameters
from spmcmc.data.tables import positive_column
from spmcmc.models.gp.latent.predictor import LatentResponse
from spmcmc.models.gp.response import GaussianResponse
from spmcmc.runtime.checks import Array, fraction


def spatial_share(
    predictor: GaussianResponse | LatentResponse, parameters: Parameters, draws: Array, level: float
) -> pd.Series | None:
    """None if the intercept does not vary."""
    tail, data = (1 - fraction(level, "level")) / 2, predictor.data
    components, is_noise = predictor.problem.components, bool(parameters.named("noise_variance"))
    own = [one for one in components if data.terms[one.column] == "Intercept"]
    if not own:
        return None
    variances = draws[:, [parameters.slot("variance", one.name) for one in own]]
    (weights,) = [predictor.size_column] if is_noise else predictor.own_columns(["fine"])
    weight = np.median(positive_column(data.rows, weights, "weights"))
    local = weight * draws[:, parameters.slots("fine_variance", "noise_variance")].sum(axis=1)
    spatial = variances @ [not isinstance(one.cov, Independent) for one in own]
    shares = spatial / (variances.sum(axis=1) + local)
    values = (
        shares.mean(),
        shares.std(ddof=int(len(shares) > 1)),
        *np.quantile(shares, [tail, 1 - tail]),
    )
    return pd.Series(values, ["mean", "sd", "lower", "upper"], name="spatial_share")


def describe_share(share: pd.Series) -> str:
    return (
        f"Spatial share of the variance: {share['mean']:.0%} (95% interval: {share['lower']:.0%} "
        f"to {share['upper']:.0%})."
    )
