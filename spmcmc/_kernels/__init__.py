"""Compiled kernels: arrays in, arrays out. Failures leave as status values, not messages."""

from importlib.util import find_spec

if find_spec(f"{__name__}.core.variates") is None:
    raise ImportError(
        "spmcmc's compiled kernels have not been built for this Python. In the checkout, run "
        "`make build` and use .venv/bin/python, or run `pip install -e .` in your own environment."
    )
