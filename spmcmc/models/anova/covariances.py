"""A prior on K for each family of effects, and how `priors` addresses them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from spmcmc.components import covariances, priors
from spmcmc.components.covariances import BLOCK_KEYS, BlockDiagonal, Known
from spmcmc.components.parameters import Parameter, as_settings
from spmcmc.models.anova.design import EffectFamily
from spmcmc.models.anova.problem import AnovaProblem
from spmcmc.runtime.checks import Array, one_of

KEYS = ("K", *BLOCK_KEYS)
_HAVE_BLOCKS = priors.BlockExponential | priors.ScaledIdentity


def set_up(
    given: Mapping[str, Any], problem: AnovaProblem, estimate: Callable[[int], Array]
) -> list[Known]:
    """Each of KEYS holds one setting for every K, or a dict of them by family or term."""
    families, mean_squares = problem.design.families, problem.matrix.power(2).mean(axis=0)
    chosen = {key: _by_family(given[key], families, key) for key in KEYS if key in given}
    on_K = [chosen.get("K", {}).get(m, priors.BlockExponential()) for m in range(len(families))]
    some_have_blocks = any(isinstance(prior, _HAVE_BLOCKS) for prior in on_K)
    result = []
    for m, prior in enumerate(on_K):
        own = {key: chosen[key][m] for key in BLOCK_KEYS if m in chosen.get(key, {})}
        if some_have_blocks and not isinstance(prior, _HAVE_BLOCKS):
            own = {key: value for key, value in own.items() if isinstance(given[key], Mapping)}
        K = functools.partial(estimate, m)
        result.append(covariances.set_up(prior, own, problem.basis, mean_squares, problem.sd, K))
    _share_inverses([one for one in result if isinstance(one, BlockDiagonal)])
    return result


def _share_inverses(on_K: Sequence[BlockDiagonal]) -> None:
    """Priors with the same ranges need the same correlation matrices inverted."""
    first: dict[Any, BlockDiagonal] = {}
    for one in on_K:
        key = one.bounds.tobytes(), *(ranges.tobytes() for ranges in one.ranges)
        one.candidates = first.setdefault(key, one).candidates


def _by_family(setting: Any, families: Sequence[EffectFamily], key: str) -> dict[int, Any]:
    if not isinstance(setting, Mapping):
        return dict.fromkeys(range(len(families)), setting)
    names = [(":".join(family.term), family.name) for family in families]
    for name in setting:
        one_of(name, dict.fromkeys(sum(names, ())), f"priors[{key!r}] term")
    # A family's own name comes last, and so overrules its term's.
    return {m: setting[name] for m, own in enumerate(names) for name in own if name in setting}


def parameters(family: EffectFamily, covariance: Known) -> list[Parameter]:
    """The prior's own, labelled with its family too."""
    return [
        dataclasses.replace(
            parameter,
            dim="K_rank" if parameter.dim == "rank" else "K_block",
            term=family.name if parameter.term is None else f"{family.name}, {parameter.term}",
        )
        for parameter in covariance.parameters
    ]


def settings(families: Sequence[EffectFamily], on_K: Sequence[Known]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for family, covariance in zip(families, on_K, strict=True):
        own = as_settings(parameter for parameter in covariance.parameters if parameter.exists)
        for key, setting in {"K": covariance.setting, **own}.items():
            result.setdefault(key, {})[family.name] = setting
    return result
