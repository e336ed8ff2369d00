"""The share of the variance that is spatial: φ in the BYM2 model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmcmc.components.correlation import Independent
from spmcmc.components.parameters import Parameters
from spmcmc.data.model_data import ModelData
from spmcmc.models.gp.component import Component
from spmcmc.runtime.checks import Array, fraction


def spatial_share(
    data: ModelData,
    components: Sequence[Component],
    parameters: Parameters,
    weight: float,
    draws: Array,
    level: float,
) -> pd.Series | None:
    """None if the intercept does not vary. `weight` is a typical multiple of the local variance."""
    tail = (1 - fraction(level, "level")) / 2
    own = [one for one in components if data.terms[one.column] == "Intercept"]
    if not own:
        return None
    variances = draws[:, [parameters.slot("variance", one.name) for one in own]]
    local = weight * draws[:, parameters.slots("fine_variance", "noise_variance")].sum(axis=1)
    spatial = variances @ [not isinstance(one.cov, Independent) for one in own]
    shares = spatial / (variances.sum(axis=1) + local)
    values = shares.mean(), shares.std(ddof=int(len(shares) > 1)), *np.quantile(shares, [tail, 1 - tail])
    return pd.Series(values, ["mean", "sd", "lower", "upper"], name="spatial_share")


def describe_share(share: pd.Series) -> str:
    return (
        f"Spatial share of the variance: {share['mean']:.0%} (95% interval: {share['lower']:.0%} "
        f"to {share['upper']:.0%})."
    )
