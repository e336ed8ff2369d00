"""The grouping of a random intercept, as in `(1 | clinic)` or `(1 | school:class)`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spmcmc.data.tables import column, require_complete
from spmcmc.runtime.checks import Indices, is_number, listed


class Grouping:
    """Its levels are text, so that 7, 7.0 and "7" are one. The first call of `codes` fixes them."""

    def __init__(self, columns: Sequence[str]):
        self.columns, self.name = tuple(columns), ":".join(columns)
        self._known: dict[tuple[str, ...], int] = {}

    @property
    def levels(self) -> list[str]:
        return [
            ":".join(text.replace(":", "\\:") for text in key) if len(key) > 1 else key[0]
            for key in self._known
        ]

    def codes(self, table: pd.DataFrame) -> Indices:
        """Each row's place among the levels. Unseen ones are numbered on from the last."""
        each = [factorised(require_complete(column(table, name))) for name in self.columns]
        distinct, row = np.unique([codes for codes, _ in each], axis=1, return_inverse=True)
        keys = [
            tuple(texts[i] for (_, texts), i in zip(each, own, strict=True)) for own in distinct.T
        ]
        places = dict(self._known)
        codes = np.array([places.setdefault(key, len(places)) for key in keys], np.intp)
        if not self._known:
            if len(places) == 1:
                raise ValueError(
                    f"(1 | {self.name}) has the one level {listed(keys[0])}, so its variance "
                    "cannot be estimated. Take it out of the formula."
                )
            self._known = places
        return codes[row.ravel()]


def factorised(values: pd.Series) -> tuple[Indices, list[str]]:
    """In an order that the column's type does not change: numbers by size, and then text."""
    codes, distinct = pd.factorize(values)
    keys = [
        (0, float(one), f"{one:.0f}" if isinstance(one, float) and one % 1 == 0 else str(one))
        if is_number(one)
        else (1, 0.0, str(one))
        for one in distinct.tolist()
    ]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)[codes], [keys[i][2] for i in order]
