"""Record what a release promises: its public interface, and the files that it saves.

With the release installed, run `python .ci/record.py NAME`. It writes tests/fixtures/NAME, which
tests/promises then holds every later version to. It never writes a folder again.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc import widgets

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))
XY, GLOBE = {"coords": ("x", "y")}, {"coords": ("lon", "lat"), "lonlat": True}


def survey(n=24):
    rng = np.random.default_rng(0)
    x, y, a, v = rng.uniform([0, 0, -1, 0.5], [1, 1, 1, 2], (n, 4)).T
    field = np.sin(4 * x) + y + a / 2
    columns = {
        **{"x": x, "y": y, "lon": 175 + 10 * x, "lat": 60 + 5 * y, "depth": v, "a": a, "v": v},
        "soil": rng.choice(["clay", "sand"], n),
        "z": rng.normal(field, 0.3),
        "count": rng.poisson(v * np.exp(field)),
        "amount": rng.gamma(3, np.exp(field) / 3),
        "tested": 8,
        "positive": rng.binomial(8, 1 / (1 + np.exp(1 - field))),
    }
    return pd.DataFrame(columns)


def cases():
    """Each model by name, with any options of `sample`."""
    from support.factorial import BASIS, ensemble

    table, priors, small = survey(), sp.priors, sp.basis.Bisquare(1, coarsest=2)
    for scheme in ("cp", "ncp", "asis", "pcp"):
        varying = ["Intercept", "a"][: 1 + (scheme in ("ncp", "pcp"))]
        model = sp.GP("z ~ a", table, **XY, cov=sp.Exponential(0.5), varying=varying)
        yield f"gp-{scheme}", model, {"scheme": scheme}
    cov = {"Intercept": sp.Matern(1.2).anisotropic(2.0, 0.5), "a": sp.Independent()}
    own = {"coef": priors.ScaledNormal(0, 100), "noise_variance": priors.InverseGamma(2, 1)}
    yield "gp-varying", sp.GP("z ~ a", table, **XY, cov=cov, varying=list(cov), priors=own), {}
    yield "gp-3d", sp.GP("log(amount) ~ C(soil) * a", table, ("x", "y", "depth")), {"thin": 2}
    yield "gp-lonlat", sp.GP("z ~ bs(a, df=3)", table, **GLOBE, cov=sp.Spherical()), {}
    yield (
        "gp-neighbors-lonlat",
        sp.GP("z ~ 0 + cr(a, df=3)", table, **GLOBE, neighbors=5, varying=["cr(a, df=3)[1]"]),
        {},
    )
    learnt = {"cov": sp.Matern().anisotropic(), "time": "count", "weights": "v"}
    for name, neighbors in (("gp-learnt", None), ("gp-learnt-neighbors", 5)):
        formula = "z ~ offset(a) + (1 | soil)"
        yield name, sp.GP(formula, table, **XY, **learnt, neighbors=neighbors), {}
    for neighbors in (None, 8):
        model = sp.GP("count ~ a", table, **XY, family="poisson", neighbors=neighbors)
        yield f"gp-poisson-{neighbors}", model, {}
    strip = sp.CAR([(k, k + 1) for k in range(len(table) - 2)])
    yield "gp-areas", sp.GP("z ~ a", table, cov=strip), {}
    yield "gp-areas-poisson", sp.GP("count ~ a", table, cov=strip, family="poisson"), {}
    yield "gp-sum", sp.GP("z ~ 1", table, **XY, cov=sp.Exponential() + sp.Matern(1.5)), {}
    yield "lattice-lonlat", sp.AuxiliaryLattice("z ~ a", table, **GLOBE, anisotropic=True), {}
    yield "lattice-full", sp.AuxiliaryLattice("z ~ a", table, **XY, neighborhood="full"), {}
    targets = {"targets": table[:3], "tiers": 3}
    yield "selection-lonlat", sp.SiteSelection("z ~ a", table[3:], **GLOBE, **targets), {}
    yield "sre-lonlat", sp.SRE("z ~ a", table, **GLOBE, weights="v", fine_weights="v"), {}
    custom = sp.basis.Constant() + sp.basis.Custom(["x", "v"])
    yield "sre-custom", sp.SRE("z ~ 0 + a", table, **XY, basis=custom), {}
    line = table.assign(x=np.arange(len(table)))
    yield "sre-wavelet", sp.SRE("z ~ a", line, "x", basis=sp.basis.WWavelet(2, coarsest=3)), {}

    on_K = {
        "identity": priors.ScaledIdentity(),
        "wishart": priors.InverseWishart(),
        "givens": priors.GivensAngle(),
        "known": np.eye(5) + 0.2,
    }
    fields = ensemble(10)
    for name, K in on_K.items():
        own = {"basis": BASIS, "priors": {"K": K}}
        yield f"sre-{name}", sp.SRE("z ~ a", table, **XY, **own), {}
        yield f"poisson-{name}", sp.SRE("count ~ a", table, **XY, family="poisson", **own), {}
        yield f"anova-{name}", sp.SpatialANOVA("z ~ a + b", fields, **XY, weights="v", **own), {}
    fields = fields.assign(lon=175 + 10 * fields["x"], lat=60 + 5 * fields["y"])
    own = {"groups": {"b": {"first": ["p"]}}, "basis": small}
    yield "anova-lonlat", sp.SpatialANOVA("z ~ a * b", fields, **GLOBE, **own), {}

    families = {
        "poisson-cp": ("count", {"family": "poisson", "exposure": "v"}, "cp"),
        "poisson-no-field": ("count", {"family": "poisson", "priors": {"K": 0}}, None),
        "negative-binomial": ("count", {"family": "negative_binomial", "exposure": "v"}, "pcp"),
        "binomial": ("positive", {"family": "binomial", "trials": "tested"}, "ncp"),
        "probit": ("I(positive > 3)", {"family": "binary", "link": "probit"}, None),
        "gamma": ("amount", {"family": "gamma", "weights": "v"}, None),
    }
    for name, (response, own, scheme) in families.items():
        yield name, sp.SRE(f"{response} ~ a", table, **XY, basis=small, **own), {"scheme": scheme}


def record_fits(folder):
    results = {}
    for name, model, options in cases():
        fit = model.sample(6, chains=1, warmup=40, seed=1, progress=False, **options)
        name = f"{type(model).__name__}/{name}"
        (folder / name).parent.mkdir(exist_ok=True)
        fit.save(folder / f"{name}.nc")
        results[name] = {
            "labels": list(fit.summary().index),
            "means": fit.summary()["mean"].tolist(),
            "latent": fit.predict(kind="latent").table[["mean", "sd"]][:6].to_numpy().tolist(),
            "response": fit.predict().table[["mean", "sd"]][:6].to_numpy().tolist(),
        }
    return results


def record_interface():
    from support import interface

    panels = {name: getattr(widgets, name)() for name in widgets.__all__}
    paths = interface.public_paths(ROOT / "docs" / "api.md")
    return {
        "names": {path: interface.describe(interface.find(path)) for path in paths},
        "commands": {command: interface.options(command) for command in interface.COMMANDS},
        "controls": {name: list(panel.controls) for name, panel in panels.items()},
    } | {"presets": {name: list(getattr(panel, "presets", ())) for name, panel in panels.items()}}


def write(path, content):
    """A line for each entry."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    from support import released_study

    warnings.simplefilter("ignore", sp.ConvergenceWarning)
    folder = ROOT / "tests" / "fixtures" / sys.argv[1]
    folder.mkdir()
    for part, content in record_interface().items():
        write(folder / f"{part}.json", content)
    write(folder / "fits.json", record_fits(folder))
    released_study.run(folder / "study")
