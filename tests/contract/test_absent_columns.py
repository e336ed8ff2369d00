import numpy as np
import pandas as pd
import pytest

import spmcmc as sp
from spmcmc.models.base import predictor_of
from spmcmc.results.new_rows import checked_rows
from support.data import XY, short_fit, survey

TABLE = survey(30).assign(b=np.linspace(0, 1, 30), w=2.0, v=1.0, s=np.linspace(1, 2, 30) ** 4)
CELLS = pd.concat([TABLE.assign(g="p"), TABLE.assign(g="q", z=TABLE["a"])], ignore_index=True)
BASIS = sp.basis.Constant() + sp.basis.Custom("s")


@pytest.mark.parametrize("model", [sp.GP, sp.SRE, sp.AuxiliaryLattice, sp.SiteSelection])
def test_all_are_named_at_once(model):
    with pytest.raises(ValueError, match=r"columns 'q', 'A', 'k', 'Y'. Did you mean 'a' for 'A'"):
        model("z - q ~ A + log(k)", TABLE, ("x", "Y"))
    fit = short_fit(model("z ~ a + exp(b)", TABLE, XY), 5)
    for call in (
        fit.predict,
        fit.simulate,
        lambda new: checked_rows(predictor_of(fit.model), new, "response"),
    ):
        with pytest.raises(ValueError, match=r"columns 'y', 'a', 'b'\..*new table lacks them"):
            call(TABLE[["x"]])


def test_those_that_keywords_name():
    with pytest.raises(ValueError, match="columns 'a', 'w', 'v', 's'"):
        sp.SRE("z ~ a", TABLE[[*XY, "z"]], XY, weights="w", fine_weights="v", basis=BASIS)
    with pytest.raises(ValueError, match="columns 'g', 'w', 's'"):
        sp.SpatialANOVA("z ~ g", TABLE[[*XY, "z"]], XY, weights="w", basis=BASIS)
    with pytest.raises(ValueError, match=r"targets: Unknown columns 'a', 'b'"):
        sp.SiteSelection("z ~ a + b", TABLE, XY, targets=TABLE[list(XY)])


def test_each_prediction_asks_only_for_what_it_reads():
    fit = short_fit(sp.SRE("z ~ a", TABLE, XY, weights="w", fine_weights="v", basis=BASIS), 5)
    new = TABLE[list(XY)]
    with pytest.raises(ValueError, match=r"'a', 's', 'v', 'w', 'zone'\..*weights; kind='mean'"):
        fit.predict(new, by="zone")
    with pytest.raises(ValueError, match=r"columns 'a', 's', 'v'\."):
        fit.predict(new, kind="mean")
    fit.component("smooth", TABLE[[*XY, "s"]])

    fit = short_fit(sp.SpatialANOVA("z ~ g", CELLS, XY, weights="w", basis=BASIS), 5)
    with pytest.raises(ValueError, match=r"columns 'g', 'w'\."):
        fit.predict(new)
    fit.predict(new.assign(g="p"), kind="mean")
