"""The factors, their terms, and which effects share a K. No data beyond the levels are here."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spmcmc.runtime.checks import Array, Indices, listed, number, one_of, unknown_name

MOST_EFFECTS = 1000
UNGROUPED = "other"
Term = tuple[str, ...]
Product = dict[str, Array]  # a weight for each level of every factor; a cell has their product


@dataclass(frozen=True)
class EffectFamily:
    """The effects of one term that share a K.

    `loadings` takes independent N(0, K) vectors to the centred effects. Combinations that no
    centred effect depends on, such as the sum over a whole term, have been integrated out.
    """

    name: str
    term: Term
    loadings: Array


class Design:
    """`terms` are the formula's. The centred effects, which sum to zero over each of their factors,
    belong to `margins`: those terms and all within them. `rows` gives each margin's effects.
    """

    def __init__(self, levels: dict[str, pd.Index], terms: Iterable[Term], groups: Any):
        self.levels = levels
        self.terms = list(dict.fromkeys(map(self._in_order, terms)))
        self._refuse_oversized(self.terms)
        within = [
            part
            for size in range(1, len(levels) + 1)
            for term in self.terms
            for part in itertools.combinations(term, size)
        ]
        self.margins = list(dict.fromkeys(within))
        self._refuse_oversized(self.margins)
        bounds = np.cumsum([0, *(math.prod(self.shape(margin)) for margin in self.margins)])
        self.rows = {m: slice(*bounds[k : k + 2]) for k, m in enumerate(self.margins)}
        self.labels = [
            self.describe(margin, codes)
            for margin in self.margins
            for codes in np.ndindex(self.shape(margin))
        ]
        self.groups = self._read_groups(groups)
        self.families = [family for term in self.terms for family in self._families(term)]

    def shape(self, term: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.levels[factor]) for factor in term)

    def describe(self, term: Iterable[str], codes: Iterable[int]) -> str:
        return ":".join(f"{f}={self.levels[f][code]}" for f, code in zip(term, codes, strict=True))

    def implied_labels(self) -> set[str]:
        """Of the centred effects at some factor's last level, which the others determine."""
        return {
            self.describe(margin, codes)
            for margin in self.margins
            for codes in np.ndindex(self.shape(margin))
            if (np.add(codes, 1) == self.shape(margin)).any()
        }

    def margin(self, name: Any) -> Term:
        """From a name such as "scenario:period", with its factors in any order."""
        spellings = {":".join(margin): margin for margin in self.margins}
        for margin in self.margins:
            if isinstance(name, str) and sorted(name.split(":")) == sorted(margin):
                return margin
        return spellings[one_of(name, spellings, "term")]

    def indicators(self, cells: Indices) -> Array:
        """Which centred effects make up each cell, given its level of every factor."""
        result, position = np.zeros((len(cells), len(self.labels))), list(self.levels).index
        for margin, rows in self.rows.items():
            codes = tuple(cells[:, position(factor)] for factor in margin)
            places = rows.start + np.ravel_multi_index(codes, self.shape(margin))
            result[np.arange(len(cells)), places] = 1
        return result

    def refuse_covariates(self, codes: Indices, site: Indices) -> None:
        """Given each row's levels and site: numbers whose levels never meet are no factor."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        for (factor, levels), own in zip(self.levels.items(), codes.T, strict=True):
            if levels.dtype.kind not in "biuf":
                continue
            size = len(levels) + site.max() + 1
            links = coo_array((np.ones(len(own)), (own, len(levels) + site)), (size, size))
            if connected_components(links, directed=False)[0] > 1:
                raise ValueError(
                    f"{factor} has {len(levels):,} levels, which lie at different sites and so "
                    f"cannot be compared. {_covariate_advice(factor)} If it is a factor, "
                    "interpolate its fields to one grid."
                )

    def products(self, weights: Any, centred: bool = False) -> list[Product]:
        """Read {factor: level or {level: weight}}, or a list of those to be added up."""
        parts = weights if isinstance(weights, list | tuple) else [weights]
        if not parts or not all(isinstance(part, Mapping) for part in parts):
            factor, levels = next(iter(self.levels.items()))
            example = {factor: {str(levels[0]): 1, str(levels[1]): -1}}
            raise TypeError(f"Give a dict by factor, such as {example}, not {weights!r}.")
        products = []
        for part in parts:
            product = {f: np.full(len(own), 1 / len(own)) for f, own in self.levels.items()}
            for factor, given in part.items():
                own = self._level_weights(one_of(factor, self.levels, "factor"), given)
                product[factor] = own - own.mean() if centred else own
            products.append(product)
        return products

    def combination(self, products: Sequence[Product]) -> tuple[float, Array]:
        """The weight of the grand mean, and of each centred effect."""
        total, weights = 0.0, np.zeros(len(self.labels))
        for product in products:
            sums = {factor: float(own.sum()) for factor, own in product.items()}
            total += math.prod(sums.values())
            for margin, rows in self.rows.items():
                own = _kronecker(product[factor] - product[factor].mean() for factor in margin)
                weights[rows] += own * math.prod(v for f, v in sums.items() if f not in margin)
        size = sum(math.prod(np.abs(own).sum() for own in p.values()) for p in products)
        weights[np.abs(weights) < 1e-13 * size] = 0
        return (total if abs(total) > 1e-9 * size else 0.0), weights

    def code(self, factor: str, level: Any) -> int:
        """A level's position. Its text will do, as that is all that a file or a menu holds."""
        levels = self.levels[factor]
        texts = [str(own) for own in levels]
        is_value = pd.api.types.is_hashable(level) and not isinstance(level, str | tuple)
        if is_value and (code := levels.get_indexer([level])[0]) >= 0:
            return int(code)
        if str(level) not in texts:
            raise ValueError(unknown_name(level, texts, f"{factor} level"))
        return texts.index(str(level))

    def _level_weights(self, factor: str, given: Any) -> Array:
        if isinstance(given, list | np.ndarray):
            raise TypeError(f"For {factor}, give one level or a dict of weights by level.")
        weights = np.zeros(len(self.levels[factor]))
        for level, weight in (given if hasattr(given, "items") else {given: 1}).items():
            weights[self.code(factor, level)] += number(weight, f"The weight of {level!r}")
        if not weights.any():
            raise ValueError(
                f"Every weight for {factor} is zero. To average over it, leave it out."
            )
        return weights

    def _in_order(self, term: Term) -> Term:
        return tuple(factor for factor in self.levels if factor in term)

    def _refuse_oversized(self, terms: Sequence[Term]) -> None:
        # A term of k factors has at least 3ᵏ − 1 effects within it.
        count = max(sum(math.prod(self.shape(t)) for t in terms), 3 ** max(map(len, terms)) - 1)
        if count > MOST_EFFECTS:
            factor = max(self.levels, key=lambda name: len(self.levels[name]))
            raise ValueError(
                f"The formula has over {MOST_EFFECTS:,} effects, each a whole field; {factor} has "
                f"{len(self.levels[factor]):,} levels. Use fewer levels or interactions. "
                f"{_covariate_advice(factor)}"
            )

    def _read_groups(self, groups: Any) -> dict[str, dict[str, list[str]]]:
        if not isinstance(groups, Mapping | None):
            raise TypeError(f"{_GROUPS}, not {groups!r}.")
        result = {}
        for factor, given in (groups or {}).items():
            levels = self.levels[one_of(factor, self.levels, "factor in groups")]
            named = _named_groups(given)
            codes = {name: [self.code(factor, one) for one in own] for name, own in named.items()}
            counts = np.bincount([*itertools.chain(*codes.values())], minlength=len(levels))
            if counts.max() > 1:
                raise ValueError(f"groups names {factor} {listed(levels[counts > 1])} twice.")
            codes[UNGROUPED] = [*codes.get(UNGROUPED, []), *np.flatnonzero(counts == 0)]
            result[factor] = {k: [str(levels[c]) for c in own] for k, own in codes.items() if own}
        return result

    def _families(self, term: Term) -> Iterable[EffectFamily]:
        centring = np.vstack([self._centring(margin, term) for margin in self.margins])
        choices = [self.groups.get(f, {"": list(self.levels[f])}).items() for f in term]
        for chosen in itertools.product(*choices):
            names, members = [], []
            for factor, (group, levels) in zip(term, chosen, strict=True):
                names.append(f"{factor}({group})" if factor in self.groups else factor)
                codes = [self.code(factor, level) for level in levels]
                members.append(np.bincount(codes, minlength=len(self.levels[factor])))
            left, sizes, _ = np.linalg.svd(
                centring[:, _kronecker(members) > 0], full_matrices=False
            )
            yield EffectFamily(":".join(names), term, (left * sizes)[:, sizes > 1e-9])

    def _centring(self, margin: Term, term: Term) -> Array:
        """What each of a term's own effects adds to each centred effect of a margin."""
        if not set(margin) <= set(term):
            return np.zeros((math.prod(self.shape(margin)), math.prod(self.shape(term))))
        return _kronecker(
            np.eye(size) - 1 / size if factor in margin else np.full((1, size), 1 / size)
            for factor, size in zip(term, self.shape(term), strict=True)
        )


_GROUPS = "groups must be like {'season': {'mild': ['spring', 'autumn'], 'extreme': [...]}}"


def _covariate_advice(name: str) -> str:
    return (
        "Every column in the formula is a factor, even one of numbers. If it is a covariate, take "
        "it out; one that describes sites can join the basis, as in basis=sp.basis.Constant() + "
        f"sp.basis.Bisquare() + sp.basis.Custom({name!r})."
    )


def _named_groups(given: Any) -> dict[str, list[Any]]:
    """From {name: levels}, {level: name} or a list of lists of levels."""
    is_list = pd.api.types.is_list_like
    if isinstance(given, Mapping) and not any(map(is_list, given.values())):
        names = dict.fromkeys(given.values())
        return {str(name): [k for k, v in given.items() if v == name] for name in names}
    if isinstance(given, Mapping) and all(map(is_list, given.values())):
        return {str(name): list(levels) for name, levels in given.items()}
    if isinstance(given, list | tuple) and all(map(is_list, given)):
        return {"+".join(map(str, levels)): list(levels) for levels in given}
    raise TypeError(f"{_GROUPS}, but has {given!r}.")


def _kronecker(arrays: Iterable[Any]) -> Array:
    return np.asarray(functools.reduce(np.kron, arrays))
