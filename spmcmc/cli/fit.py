"""Fit a model to a table, and write the results to a folder.

  spmcmc fit homes.csv --formula "log(price) ~ log(sqft)" --coords x y --out results

The folder gets summary.csv, predictions.csv, trace.png, density.png, report.html,
and fit.nc, which spmcmc.load opens in Python. It also gets a map: map.png, with
map.tif for a surface or map.gpkg for polygons. Files of those names are replaced.
"""

import argparse
import contextlib
import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import spmcmc as sp
from spmcmc.checking.leave_out import NothingLeftOutError
from spmcmc.cli import anova, covariance, irregular, maps
from spmcmc.data.geo.rasters import is_raster
from spmcmc.data.geo.shapes import geometry_name
from spmcmc.models.base import predictor_of, recipe_of
from spmcmc.models.gp.gaussian import SCHEMES
from spmcmc.results.predicting import target_rows
from spmcmc.results.predictor import KINDS, PARTS
from spmcmc.results.summaries import Report
from spmcmc.runtime.checks import as_path, listed
from spmcmc.storage.fits import rehearse_saving
from spmcmc.storage.writing import beside, prepare_folder, superseding, write_csv, write_figure

OUTPUTS = (
    "fit.nc",
    "summary.csv",
    "predictions.csv",
    "map.png",
    "trace.png",
    "density.png",
    "report.html",
)
OTHERS = (anova.OUTPUT, *maps.OUTPUTS)
INVERSES = {"exp": np.exp, "expm1": np.expm1, "square": np.square}
FAMILY_KEYWORDS = ("family", "link", "exposure", "trials", "weights", "fine_weights")
OWN_OPTIONS = {
    "gp": ("varying", *covariance.OPTIONS, "scheme", "neighbors", "censored", *FAMILY_KEYWORDS),
    "sre": ("resolutions", "noise_variance", *FAMILY_KEYWORDS),
    "anova": ("resolutions", "weights", "noise_variance", "group"),
    "lattice": irregular.LATTICE,
    "selection": (*irregular.SELECTION, "cov", "range", "nu", "power"),
}
READING = ("sheet", "encoding", "delimiter", "decimal", "header_line", "missing")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", type=as_path, help="a CSV, TSV, GSLIB, xlsx, Parquet or GIS file")
    add("--formula", required=True, help="such as 'z ~ a + b'; put `backticks` round odd names")
    add("--coords", nargs="+", metavar="COLUMN", help="the coordinates (a GIS file needs none)")
    add("--out", required=True, type=as_path, metavar="DIR", help="the folder for the results")

    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        type=str.lower,
        choices=OWN_OPTIONS,
        default="gp",
        help="gp: a Gaussian process (default); sre: spatial random effects, for large data; "
        "anova: fields compared over factors; "
        "lattice: an auxiliary lattice; selection: site selection, for a few rows to predict",
    )
    add("--lonlat", action="store_true", help="the coordinates are longitude and latitude")
    add("--weights", metavar="COLUMN", help="multiples of the noise variance, or Gamma data's m")
    add = parser.add_argument_group("--model sre or anova").add_argument
    add("--resolutions", type=int, metavar="N", help="of the bisquare basis (default: automatic)")
    add("--noise-variance", type=float, metavar="VALUE", help="fix it (sre estimates it first)")
    anova.add_arguments(parser)
    add = parser.add_argument_group("--model gp or sre").add_argument
    add(
        "--family",
        help="gaussian (default), poisson, negative_binomial, binomial or gamma; "
        "for gp also student_t or tweedie",
    )
    add("--link", help="logit (default) or probit, for binomial data")
    add("--exposure", metavar="COLUMN", help="what multiplies the mean of a count")
    add("--trials", metavar="COLUMN", help="of binomial data (default: one in each row)")
    add("--fine-weights", metavar="COLUMN", help="multiples of the fine-scale variance")

    add = parser.add_argument_group("--model gp").add_argument
    add(
        "--varying", nargs="*", metavar="TERM", help="terms that vary in space (default: Intercept)"
    )
    covariance.add_arguments(add)
    add("--scheme", choices=SCHEMES, help="for Gaussian data, all but the default need --range")
    add(
        "--censored",
        metavar="COLUMN",
        help="the response's, if it has cells such as <0.1; or one that marks the limits",
    )
    add("--neighbors", type=int, metavar="M", help="for large data, such as 15 (default: exact)")

    irregular.add_arguments(parser)
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, default=1000, metavar="N", help="from each chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="(default: 4)")
    add("--warmup", type=int, metavar="N", help="sweeps to discard (default: automatic)")
    add("--seed", type=int, metavar="N", help="makes the results repeatable")

    add = parser.add_argument_group("prediction").add_argument
    add("--predict", type=as_path, metavar="FILE", help="rows or a raster (default: the data)")
    add("--kind", choices=KINDS, default=KINDS[0], help="a new value (default), its mean or link")
    add("--inverse", choices=INVERSES, help="undo the response's log, log1p or sqrt")
    add("--level", type=float, default=0.95, help="of the intervals (default: 0.95)")
    add("--exceeds", type=float, metavar="VALUE", help="add the probability of a higher value")

    maps.add_arguments(parser)

    add = parser.add_argument_group("reading files (an error says when one is needed)").add_argument
    add("--sheet", help="the worksheet or GIS layer of data")
    add("--encoding", help="such as cp1250")
    add("--delimiter", metavar="CHARACTER", help="between cells")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--header-line", type=int, metavar="N", help="the line of data with the column names")
    add("--missing", nargs="+", metavar="CELL", help="what marks a missing value, such as -9999")


def with_flags(message: str) -> str:
    """A message from the library, with its keywords spelt as this command's options."""
    message = re.sub(r"Draw more with fit\.extend\(\d+\)", "Draw more with --draws", message)
    message = re.sub(r"Give one, as in cov=.*?, or use", "Give one with --range, or use", message)
    message = re.sub(
        r"coords=\('(.*?)', '(.*?)'\)", lambda m: f"--coords {shlex.join(m.groups())}", message
    )
    message = re.sub(r"missing=\[(.*?)\]", lambda m: f"--missing {m[1].replace(',', '')}", message)
    message = message.replace("lonlat=True", "--lonlat").replace(
        "use lonlat=False", "drop --lonlat"
    )
    message = re.sub(r"cov=sp\.\w+\([\d.]*\)\.anisotropic\(\)", "--anisotropic", message)
    message = re.sub(r"predict with inverse=np\.", "give --inverse ", message)
    message = re.sub(
        r"sp\.GP\(\.\.\., censored=.*?\), or (--censored .*) on the command line", r"\1", message
    )
    message = re.sub(r'(?:sp\.GP with )?family="(\w+)"', r"--family \1", message)
    message = message.replace("A resolution of", "A --cell-size of")
    message = message.replace("neighbors=", "--neighbors ").replace("use sp.SRE", "use --model sre")
    message = re.sub(r"needs targets=(.*) To estimate.*", r"needs --predict\1", message)
    return re.sub(
        rf"\b({'|'.join(READING + FAMILY_KEYWORDS + irregular.LATTICE)}|scheme|time|censored)=(')?",
        lambda match: f"--{match[1].replace('_', '-')}" + (" '" if match[2] else ""),
        message,
    )


def run(options: argparse.Namespace) -> None:
    reading = {name: getattr(options, name) for name in READING}
    data, new = sp.read_table(options.data, **reading), None
    # Every mistake that can be found now is, and not after a long run.
    if options.coords is None and geometry_name(data) is None and options.cov != "car":
        raise ValueError(f"Give --coords, the coordinate columns, from {listed(data.columns)}.")
    if is_raster(options.predict):
        new = options.predict
    elif options.predict:
        new = sp.read_table(options.predict, **{**reading, "sheet": None, "header_line": None})
    model = _model(options, data, new)
    _check_targets(model, new, options)
    mapping = maps.keywords(options, model)
    Report(options.level, None, options.exceeds)
    inputs = [options.predict, options.within, options.by, options.adjacency]
    inputs += filter(is_raster, maps.values_at(options, model).values())
    _prepare_folder(options.out, [options.data, *filter(None, inputs)])
    rehearse_saving(*recipe_of(model), options.out / "fit.nc")

    sampling = {name: getattr(options, name) for name in ("warmup", "chains", "seed")}
    sampling |= {"scheme": options.scheme} if options.scheme else {}
    fit = model.sample(options.draws, progress=sys.stderr.isatty(), **sampling)
    fit.save(options.out / "fit.nc")
    # An earlier run's results must never pass for this one's.
    with superseding([options.out / name for name in (*OUTPUTS[1:], *OTHERS)]):
        _write_results(fit, options, new, mapping)


def _write_results(
    fit: Any, options: argparse.Namespace, new: Any, mapping: dict[str, Any] | None
) -> None:
    reporting = {"level": options.level, "exceeds": options.exceeds}
    summary = fit.summary(level=options.level).reset_index(names="parameter")
    write_csv(summary, options.out / "summary.csv")
    _write_plot(fit.plot_trace, options.out / "trace.png")
    _write_plot(fit.plot_density, options.out / "density.png")
    own = {"inverse": INVERSES.get(options.inverse), "progress": sys.stderr.isatty(), **reporting}
    at = maps.values_at(options, fit.model) if options.predict else None
    prediction = fit.predict(new, kind=options.kind, at=at, **own)
    if is_raster(new):
        prediction.save(options.out / "predictions.csv")
    else:
        rows = fit.model.data if new is None else new
        rows = pd.DataFrame(rows).drop(columns=geometry_name(rows) or [])
        write_csv(
            beside(rows, prediction.table.reindex(rows.index)), options.out / "predictions.csv"
        )
    written = list(OUTPUTS)
    if options.model == "anova":  # its rows overlap on a map, so that shows the grand mean
        if options.inverse:  # effects are on the formula's scale, and the threshold is not
            reporting["exceeds"] = None
        prediction = fit.mean(**reporting)
        write_csv(anova.effects(fit, reporting), options.out / anova.OUTPUT)
        written.append(anova.OUTPUT)
    elif mapping is not None:
        prediction = fit.map(**mapping, **own)
    _write_plot(prediction.plot, options.out / "map.png")
    written += maps.write(prediction, options.out)
    for line in repr(fit).splitlines():
        print(with_flags(line) if line.startswith("Warning: ") else line)
    with contextlib.suppress(NothingLeftOutError):
        print(with_flags(repr(fit.check())))
    fit.report(options.out / "report.html", maps=None if options.model == "anova" else prediction)
    print(f"Wrote {', '.join(written)} in {options.out}")


def _model(options: argparse.Namespace, data: pd.DataFrame, new: Any) -> Any:
    for name in dict.fromkeys(sum(OWN_OPTIONS.values(), ())):
        if name not in OWN_OPTIONS[options.model] and getattr(options, name) is not None:
            models = " or ".join(model for model, own in OWN_OPTIONS.items() if name in own)
            raise ValueError(f"--{name.replace('_', '-')} applies only to --model {models}.")
    common: tuple[str, Any, Any] = options.formula, data, options.coords
    if options.model == "lattice":
        return sp.AuxiliaryLattice(*common, lonlat=options.lonlat, **irregular.keywords(options))
    if options.model == "selection":
        chosen = irregular.keywords(options)
        chosen["targets"] = new
        cov = covariance.keywords(options)["cov"]
        return sp.SiteSelection(*common, lonlat=options.lonlat, cov=cov, **chosen)
    given = {name: getattr(options, name) for name in FAMILY_KEYWORDS}
    given = {name: value for name, value in given.items() if value is not None}
    if options.model == "gp":
        varying = ["Intercept"] if options.varying is None else options.varying
        given |= {name: getattr(options, name) for name in ("lonlat", "neighbors", "censored")}
        given |= covariance.keywords(options)
        return sp.GP(*common, varying=varying, **given)
    priors = {} if options.noise_variance is None else {"noise_variance": options.noise_variance}
    basis = sp.basis.Bisquare(options.resolutions)
    if options.model == "anova":
        own = {
            "basis": sp.basis.Constant() + basis,
            "weights": options.weights,
            "groups": anova.groups(options.group),
        }
        return sp.SpatialANOVA(*common, lonlat=options.lonlat, priors=priors, **own)
    return sp.SRE(*common, lonlat=options.lonlat, priors=priors, basis=basis, **given)


def _check_targets(model: Any, new: Any, options: argparse.Namespace) -> None:
    predictor = predictor_of(model)
    at = maps.values_at(options, model) if options.predict else None
    try:
        targets = target_rows(predictor, new, options.kind, at=at)
        predictor.check(targets.present, options.kind, PARTS)
    except ValueError as error:
        if new is None:
            raise
        raise ValueError(f"Cannot predict {options.predict.name!r}: {error}") from None


def _prepare_folder(folder: Path, inputs: list[Path]) -> None:
    prepare_folder(folder, names := (*OUTPUTS, *OTHERS))
    for output in (folder / name for name in names):
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(f"The results would replace the input {str(output)!r}. Change --out.")


def _write_plot(draw: Callable[..., Any], path: Path) -> None:
    from spmcmc.plots.style import AutoSizedFigure

    write_figure(draw(figure=AutoSizedFigure(layout="constrained")), path)
