"""The libraries of the `geo` extra."""

import importlib
from typing import Any


class GeoAbsentError(ImportError, ValueError):
    """Also a ValueError, so that whatever reports an unreadable file reports this."""


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise GeoAbsentError(
            f"GIS files, geometry and projections need {name}. Run: pip install 'spmcmc[geo]'"
        ) from None
