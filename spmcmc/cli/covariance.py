"""The options of `spmcmc fit` that describe a covariance."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

from spmcmc.components.areas.car import CAR
from spmcmc.components.correlation import FAMILIES, Correlation
from spmcmc.runtime.checks import as_path

OWN_FIELDS = ("range", "nu", "power", "rho")
OPTIONS = ("cov", *OWN_FIELDS, "plus", "anisotropic", "time", "time_cov", "adjacency", "areas")
# Those that need no further number.
PLAIN = ("exponential", "squared-exponential", "spherical", "independent")


def add_arguments(add: Callable[..., Any]) -> None:
    choices = (*FAMILIES, "car")
    add(
        "--cov",
        choices=choices,
        metavar="FAMILY",
        help=f"{', '.join(choices)} (default: the first)",
    )
    add("--adjacency", type=as_path, metavar="FILE", help="car: pairs (default: touching polygons)")
    add("--areas", metavar="COLUMN", help="car: the labels of the areas")
    add("--range", type=float, help="fix the distance at which correlation falls to 0.05")
    add("--nu", type=float, help="the smoothness of the matern family (default: learn it)")
    add("--power", type=float, help="the power of the powered-exponential family")
    add("--rho", type=float, help="the correlation of the equicorrelated family")
    add("--plus", choices=(*PLAIN, "matern"), metavar="FAMILY", help="add a second process")
    add("--anisotropic", action="store_true", default=None, help="learn how direction matters")
    add("--time", metavar="COLUMN", help="dates or numbers, for data in space and time")
    add("--time-cov", choices=PLAIN, metavar="FAMILY", help=f"in time: {', '.join(PLAIN)}")


def keywords(options: argparse.Namespace) -> dict[str, Any]:
    cov = _first(options.cov or "exponential", options)
    cov = cov + FAMILIES[options.plus]() if options.plus else cov
    if options.time_cov and not options.time:
        raise ValueError("--time-cov needs --time.")
    time_cov = options.time_cov and FAMILIES[options.time_cov]()
    cov = cov.anisotropic() if options.anisotropic else cov
    return {"cov": cov, "time": options.time, "time_cov": time_cov}


def _first(name: str, options: argparse.Namespace) -> Correlation:
    if name != "car" and (options.adjacency or options.areas):
        raise ValueError("--adjacency and --areas need --cov car.")
    fields = {f.name for f in dataclasses.fields(FAMILIES.get(name, CAR)) if not f.kw_only}
    for own in OWN_FIELDS:
        if own not in fields and getattr(options, own) is not None:
            raise ValueError(f"--{own} does not apply to --cov {name}.")
        may_sample = own == "range" or (own == "nu" and options.model == "gp")
        if own in fields and not may_sample and getattr(options, own) is None:
            raise ValueError(f"--cov {name} needs --{own}.")
    if name == "car":
        return CAR(options.adjacency, options.areas)
    return FAMILIES[name](**{own: getattr(options, own) for own in fields})
