"""The options of `spmcmc fit` that describe a covariance."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

from spmcmc.components.correlation import FAMILIES, Correlation

OWN_FIELDS = ("range", "nu", "power", "rho")
OPTIONS = ("cov", *OWN_FIELDS, "plus", "anisotropic", "time", "time_cov")
# Those that need no further number.
PLAIN = ("exponential", "squared-exponential", "spherical", "independent")


def add_arguments(add: Callable[..., Any]) -> None:
    families = ", ".join(FAMILIES)
    add("--cov", choices=FAMILIES, metavar="FAMILY", help=f"{families} (default: the first)")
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
    fields = {f.name: f for f in dataclasses.fields(FAMILIES[name]) if not f.kw_only}
    for own in OWN_FIELDS:
        if own not in fields and getattr(options, own) is not None:
            raise ValueError(f"--{own} does not apply to --cov {name}.")
        may_sample = own == "range" or (own == "nu" and options.model == "gp")
        if own in fields and not may_sample and getattr(options, own) is None:
            raise ValueError(f"--cov {name} needs --{own}.")
    return FAMILIES[name](**{own: getattr(options, own) for own in fields})
