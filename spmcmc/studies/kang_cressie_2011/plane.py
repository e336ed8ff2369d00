"""The two-dimensional experiment and validation: 128 × 256 pixels, of which a third are missing.

The paper takes its gaps and its choice of wavelets from the MISR data. These are made up.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import spmcmc as sp
from spmcmc.studies import Study, stacked, wide
from spmcmc.studies.kang_cressie_2011.line import TABLE_2
from spmcmc.studies.kang_cressie_2011.methods import NOISE, errors, results, scores

FINE = 0.05
METHODS = ("FRK/truth", *TABLE_2)
OBSERVED_SHARE = 21_759 / 32_768
GAP_RADIUS = 32  # the coarsest wavelets are 32 pixels apart


def scene(rng: np.random.Generator, rows: int) -> dict[str, Any]:
    """Pixels, with gaps between swaths, under cloud and in a wide disc; and 94 wavelets with K."""
    y, x = np.mgrid[:rows, : 2 * rows] * 128.0 / rows
    cloud = gaussian_filter(rng.normal(size=x.shape), rows / 16)
    cover = (cloud / cloud.std() + np.sin((x - 0.25 * y) * 2 * np.pi / 16)).ravel()
    cover[(np.hypot(x - 80, y - 64) < GAP_RADIUS).ravel()] = np.inf
    pixels = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    pixels["seen"] = cover <= np.quantile(cover, OBSERVED_SHARE)

    # K is calibrated on 32 × 64 of the pixels, since the cost grows as their number squared.
    step = max(rows // 32, 1)
    some = np.c_[
        x[step // 2 :: step, step // 2 :: step].ravel(),
        y[step // 2 :: step, step // 2 :: step].ravel(),
    ]
    cov = sp.Exponential.from_scale(25)
    field = np.linalg.cholesky(cov.matrix(some)) @ rng.normal(size=len(some))
    pilot = np.kron(field.reshape(rows // step, -1), np.ones((step, step))).ravel()
    wavelets = sp.basis.WWavelet(2, coarsest=(8, 4), keep=62)
    pilot_data = pixels.assign(z=np.where(pixels["seen"], pilot, np.nan))
    basis = sp.SRE("z ~ 1", pilot_data, ("x", "y"), basis=wavelets).basis
    return {"pixels": pixels, "basis": basis, "K": basis.calibrate(some, cov, variance=1 - FINE)}


def simulate(rng: np.random.Generator, pixels: pd.DataFrame, basis: Any, K: Any) -> pd.DataFrame:
    data = basis.simulate(pixels[["x", "y"]], K, fine_variance=FINE, noise_variance=NOISE, seed=rng)
    return data.join(pixels).assign(z=data["observed"].where(pixels["seen"]))


def trial(
    rng: np.random.Generator, pixels: pd.DataFrame, basis: Any, K: Any, draws: int
) -> dict[str, float]:
    data = simulate(rng, pixels, basis, K)
    found: dict[str, float] = {}
    for name, result in results(data, basis, {"K": K, "fine_variance": FINE}, METHODS, draws, rng):
        found |= scores(name, result, data, K)
    return found


def run(study: Study) -> None:
    rng, rows, draws = np.random.default_rng(study.seed), study.size(128, 16), study.size(1000, 10)
    made = scene(rng, rows)
    sized = functools.partial(trial, **made, draws=draws)
    table = stacked(study.trials("wide-gap", sized, {}, study.replicates(3, 1)), "method")
    study.table("plane", wide(sp.study_means(table, ["observed", "gap"])))

    data, truth = simulate(rng, **made), {"K": made["K"], "fine_variance": FINE}
    with study.figure("figure-2", 12, 9) as figure:
        panels = figure.subplots(3, 2, subplot_kw={"xticks": [], "yticks": []})
        fitted = results(data, made["basis"], truth, METHODS, draws, rng)
        for axes, (name, result) in zip(panels.ravel(), fitted, strict=True):
            missed = errors(result, data).mask(data["seen"])
            image = missed.to_numpy().reshape(rows, -1)
            colours = axes.imshow(image, cmap="PuOr", vmin=-1, vmax=1, origin="lower")
            axes.set(title=f"{name}: MSPE {(missed**2).mean():.3f}", facecolor="0.6")
        figure.colorbar(
            colours, ax=panels, label="Error (grey: observed)", extend="both", shrink=0.6
        )


def validation_trial(
    rng: np.random.Generator, pixels: pd.DataFrame, basis: Any, K: Any, draws: int
) -> dict[str, float]:
    """Errors against the data, inside a box that is held out and elsewhere, for each r."""
    data = simulate(rng, pixels, basis, K)
    in_box = data["x"].between(160, 208) & data["y"].between(40, 88)
    train, found = data.assign(z=data["z"].mask(in_box)), dict[str, float]()
    bases = {32: sp.basis.WWavelet(1, coarsest=(8, 4)), 94: basis}
    for r, own in (bases | {128: sp.basis.WWavelet(2, coarsest=(8, 4))}).items():
        methods = ["BGA/moments", "default", *["FRK/moments"] * (r == 94)]
        for name, result in results(train, own, {}, methods, draws, rng):
            squares = (result.predict(kind="mean").table["mean"] - data["z"]) ** 2
            found[f"{name}, r = {r} box"] = squares[in_box].mean()
            found[f"{name}, r = {r} rest"] = squares[~in_box].mean()
            if isinstance(result, sp.Fit):
                found[f"{name}, r = {r} dic"] = float(result.dic())
    for part in ("box", "rest"):
        kriging, angles = (found[f"{name}/moments, r = 94 {part}"] for name in ("FRK", "BGA"))
        found[f"efficiency {part}"] = 100 * kriging / angles
    return found


def validation(study: Study) -> None:
    """Section 5.3's relative efficiency (36), and Table 3, on simulated fields with r = 94."""
    made = scene(np.random.default_rng(study.seed), study.size(128, 16))
    sized = functools.partial(validation_trial, **made, draws=study.size(1000, 10))
    table = stacked(study.trials("validation", sized, {}, study.replicates(3, 1)), "method")
    study.table("table-3", wide(sp.study_means(table)))
