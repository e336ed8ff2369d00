"""The likelihoods behind DIC and WAIC. The processes are integrated out of both."""

from __future__ import annotations

import math

import numpy as np

from spmcmc.inputs.checks import Array
from spmcmc.models.gp.conditioning import Conditioned, for_each_distinct
from spmcmc.models.gp.problem import Problem

LOG_2PI = math.log(2 * math.pi)


def _whitened_residuals(given: Conditioned, draws: Array) -> Array:
    coefs = draws[given.draws, : len(given.coef_mean)]
    return given.whitened[:, -1] - coefs @ given.whitened[:, :-1].T


def deviance(problem: Problem, draws: Array) -> Array:
    result = np.empty(len(draws))

    def evaluate(given: Conditioned) -> None:
        residuals = _whitened_residuals(given, draws)
        constant = np.sum(LOG_2PI - 2 * np.log(given.inverse_root.diagonal()))
        result[given.draws] = constant + np.vecdot(residuals, residuals)

    for_each_distinct(problem, draws, evaluate)
    return result


def leave_one_out(problem: Problem, draws: Array) -> Array:
    """With Q = Σ⁻¹ and residuals r, yᵢ given the rest has error (Qr)ᵢ/Qᵢᵢ and variance 1/Qᵢᵢ."""
    result = np.empty((len(draws), len(problem.y)))

    def evaluate(given: Conditioned) -> None:
        precision = np.vecdot(given.inverse_root.T, given.inverse_root.T)
        pulled = _whitened_residuals(given, draws) @ given.inverse_root
        result[given.draws] = (np.log(precision) - LOG_2PI - pulled**2 / precision) / 2

    for_each_distinct(problem, draws, evaluate)
    return result
