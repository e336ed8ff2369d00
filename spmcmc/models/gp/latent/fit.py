"""A fit whose predictions and criteria rest on the fields that its chains kept."""

import numpy as np

from spmcmc.inference.chain import Run
from spmcmc.inference.keeping import numbered
from spmcmc.inference.walking import describe_repeats
from spmcmc.models.gp.fit import GPFit
from spmcmc.models.gp.latent.predictor import MEAN_FIELD, LatentResponse
from spmcmc.results.fit import M, Parts
from spmcmc.runtime.checks import Array, Indices


class LatentFit(GPFit[M]):
    def __init__(self, model: M, parts: Parts, run: Run):
        super().__init__(model, parts, run)
        assert isinstance(parts.predictor, LatentResponse)
        kept, fields = (np.concatenate([s[key] for s in run.states]) for key in ("kept", "fields"))
        if kept.shape != (len(fields), len(self._parameters)):
            raise ValueError("its fields do not suit its draws")
        self._predictor = parts.predictor.given(fields)
        self._kept = np.column_stack([kept, np.arange(len(kept))])

    def _pooled(self) -> Array:
        return self._kept

    def _numbered(self) -> tuple[Array, Indices]:
        positions, numbers = numbered(self._run)
        return self._kept[positions], numbers

    def _centre(self, draws: Array) -> Array:
        return np.append(super()._centre(draws[:, :-1]), MEAN_FIELD)

    def _description(self) -> list[str]:
        lines = super()._description()
        lines[2] += (
            f", {describe_repeats(self._run.states, 'repeats')}; {len(self._kept):,} fields kept"
        )
        return lines
