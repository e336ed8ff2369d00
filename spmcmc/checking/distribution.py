"""Findings about the family: counts, zeros, skew, outliers, scatter and calibration.

Each test is set to fire on under 1% of fits of a true model, and only for an effect that matters.
"""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from spmcmc.checking.evidence import Evidence
from spmcmc.checking.neighbourhood import nearest_others
from spmcmc.components.measurements import Noise
from spmcmc.runtime.checks import Array, Mask

CLEAR = 3.0  # standard errors
SMALL_COUNT, MANY_ZEROS = 5, 0.05
LOG_GAIN, TRIMMED_LOG_GAIN, TRIMMED = 6.0, 3.0, 0.04
TRIMMED_SHARE = 0.08  # of the whole gain. A log-normal keeps about half
OUTLIER_CHANCE = 0.005  # of any false one in a fit
WORTH_SAYING = 1.15  # a ratio of sds


def about_family(own: Evidence, is_reliable: bool) -> list[str]:
    """A wrong family would trip the later tests too, and its remedy comes first."""
    if first := _counts(own) or _zeros(own) or _skew(own):
        return [first]
    spread = _spread(own, is_reliable)
    # Counts that scatter too much have many extreme rows, and none of them is to blame.
    outliers = "" if spread and not _is_measured(own) else _outliers(own)
    both = [one for one in (outliers, spread) if one]
    return both or [one for one in [_shape(own) if is_reliable else ""] if one]


def _is_measured(own: Evidence) -> bool:
    return isinstance(own.predictor.family, Noise | None)


def _is_raw(own: Evidence) -> bool:
    formula = own.predictor.data.formula
    return [formula.response_name.strip("`")] == list(formula.response_columns)


def _only_gp(own: Evidence) -> str:
    return "" if own.predictor.takes_any_family else "sp.GP with "


def looks_like_counts(y: Array) -> bool:
    is_whole = y.min() >= 0 and not (y % 1).any()
    return bool(is_whole and y.min() <= SMALL_COUNT and np.median(y) <= 10 * SMALL_COUNT)


def has_many_zeros(y: Array) -> bool:
    return bool(y.min() == 0 and np.count_nonzero(y == 0) >= max(MANY_ZEROS * len(y), 4))


def _counts(own: Evidence) -> str:
    y, name = own.y, own.predictor.data.formula.response_name
    if not (_is_measured(own) and looks_like_counts(y)):
        return ""
    if y.max() == 1:
        remedy = f'Try {_only_gp(own)}family="binomial".'
        return f"{name} is always 0 or 1, but is fitted as a measurement. {remedy}"
    mixture, negative = own.left_out.mixture, ""
    lower = own.mean - 1.96 * np.sqrt(mixture.variance.mean(axis=0))
    if (lower < 0).any():
        negative = f", and {np.count_nonzero(lower < 0):,} of {len(y):,} lower limits are negative"
    elif np.median(y) > 2 * SMALL_COUNT:  # as likely a rounded measurement, and no harm is done
        return ""
    return (
        f"{name} looks like counts, from {y.min():.0f} to {y.max():,.0f}, but is fitted as a "
        f'measurement{negative}. Try {_only_gp(own)}family="poisson", or family="binomial" with '
        "trials= if they are out of a total."
    )


def _zeros(own: Evidence) -> str:
    family, name, is_zero = (
        own.predictor.family,
        own.predictor.data.formula.response_name,
        own.y == 0,
    )
    if _is_measured(own):
        if not has_many_zeros(own.y):
            return ""
        if own.predictor.sides(own.table).any():
            return ""
        shares = ' If they are shares of a count, fit that with family="binomial" and trials=.'
        return (
            f"{name} is exactly zero in {is_zero.sum():,} of {len(own.y):,} rows and never "
            f'negative, which the model cannot give. Try {_only_gp(own)}family="tweedie" on the '
            "amounts themselves, or censored= if they were too small to detect."
            f"{shares * bool(own.y.max() <= 1)}"
        )
    assert family
    # A wide hidden process can make the zeros, but only with too many ones and twos beside them.
    is_few = (own.y <= 2) & (own.few > 0) & family.is_discrete
    chances = own.zero[is_few] / own.few[is_few]
    if not (_is_excess(is_zero, own.zero) or _is_excess(is_zero[is_few], chances)):
        return ""
    evidence = (
        f"{is_zero.sum():,} of {len(own.y):,} rows, where the model expects {own.zero.sum():,.0f}"
    )
    if not _is_excess(is_zero, own.zero):
        evidence = (
            f"{is_zero.sum():,} of the {is_few.sum():,} counts below 3, where the model expects "
            f"{chances.sum():,.0f}"
        )
    remedy = (
        f'Try a two-part model: fit I({name} > 0) with family="binomial", and the other rows apart.'
    )
    if family.sized_by == "exposure":
        first = 'family="negative_binomial", or ' * (family.name == "poisson")
        offset = ""
        if family.column:  # which a Tweedie model would refuse
            column = family.column if family.column.isidentifier() else f"`{family.column}`"
            offset = f", with + offset(log({column})) in the formula in place of exposure="
        remedy = f'Try {first}{_only_gp(own)}family="tweedie"{offset}.'
    return f"There are too many zeros: {name} is zero in {evidence}. {remedy}"


def _is_excess(events: Mask, chances: Array) -> bool:
    excess = events.sum() - chances.sum()
    return bool(
        excess - 0.5 > max(CLEAR * math.sqrt(chances @ (1 - chances)), 0.02 * len(events), 2)
    )


def _skew(own: Evidence) -> str:
    """Box and Cox's comparison, of errors on each scale. Outliers alone do not survive trimming."""
    y, name = own.y, own.predictor.data.formula.response_name
    if not (_is_measured(own) and _is_raw(own)) or y.min() < 0 or len(y) < 20:
        return ""
    shift = float(y.min() == 0)
    if own.predictor.sides(own.table).any() or y.max() + shift < 2 * (y.min() + shift):
        return ""
    logs = np.log(y + shift)
    guess = np.log(own.mean.clip(np.quantile(y, 0.1)) + shift)

    def gain(kept: Mask) -> float:
        design = np.column_stack([np.ones(len(y)), own.mean, guess])[kept]
        design = design / np.abs(design).max(axis=0).clip(1e-300)
        plain, logged = (
            np.var(values - design @ np.linalg.lstsq(design, values)[0])
            for values in (y[kept], logs[kept])
        )
        return float(kept.sum() / 2 * np.log(plain / logged) - logs[kept].sum())

    whole, errors = gain(np.ones(len(y), bool)), np.abs(y - own.mean)
    if whole < max(LOG_GAIN, 0.02 * len(y)):
        return ""
    trimmed = gain(errors <= np.quantile(errors, 1 - TRIMMED))
    if trimmed < max(TRIMMED_LOG_GAIN, TRIMMED_SHARE * whole):
        return ""
    function, inverse = ("log1p", "expm1") if shift else ("log", "exp")
    counts = ' If they are counts, try family="poisson".' * (not (y % 1).any())
    return (
        f"{name} is skewed, or scatters more where it is high: errors on the log scale would be "
        f"nearer to normal, by {whole:,.0f} in log likelihood. Try {function}({name}) on the left "
        f"of the formula, and predict with inverse=np.{inverse}.{counts}"
    )


def outlying(own: Evidence) -> Mask:
    from scipy.special import stdtrit

    z, n = own.z, len(own.z)
    limit = -NormalDist().inv_cdf(OUTLIER_CHANCE / 2 / n)
    if own.predictor.family is None or own.predictor.family.name == "gaussian":
        # Outliers swell the fitted variance, and so hide. The middle of the errors has the scale.
        inner = np.sort(np.abs(z - np.median(z)))[: max(int(0.8 * n), 1)]
        scale = math.sqrt(np.mean(inner**2)) / 0.6616
        robust = -stdtrit(max(0.55 * n, 1), OUTLIER_CHANCE / 2 / n) * scale
        limit, z = max(robust, 2.0), z - np.median(z)
    found = np.abs(z) > limit
    # An outlier drags its neighbours' predictions after it, and they then err the other way.
    others = z[nearest_others(own, found)]
    is_dragged = (-others * np.sign(z[found, None]) > np.abs(z[found, None])).any(axis=1)
    found[found] = ~is_dragged
    return found


def _outliers(own: Evidence) -> str:
    family, name = own.predictor.family, own.predictor.data.formula.response_name
    if family and family.name == "student_t":
        return ""
    remedy = f'try {_only_gp(own)}family="student_t"'
    if not _is_measured(own):
        assert family
        remedy = _for_scatter(own)
    elif not own.predictor.data.terms:  # an ANOVA has no other family
        remedy = "give such rows a larger variance with weights="
    if (found := outlying(own)).any():
        worst, count = np.where(found, np.abs(own.z), 0).argmax(), found.sum()
        return (
            f"{name} is an outlier in {own.named(found)}. {'The worst' if count > 1 else 'It'} "
            f"is {own.y[worst]:.4g}, where the other rows suggest {own.mean[worst]:.4g}. Check "
            f"{'those values' if count > 1 else 'that value'}. If all is right, {remedy}."
        )
    centred = own.z - own.z.mean()
    kurtosis = np.mean(centred**4) / np.mean(centred**2) ** 2
    # Its sampling distribution has a long upper tail, which the second term allows for.
    if _is_measured(own) and kurtosis > 3 + max(16 / len(centred) ** 0.5 + 50 / len(centred), 0.8):
        largest = np.abs(centred) >= np.sort(np.abs(centred))[-3]
        return (
            f"Large errors are too common for a normal distribution: their kurtosis is "
            f"{kurtosis:.1f}, against 3. The worst outliers are {own.named(largest)}. "
            f"{remedy[0].upper()}{remedy[1:]}."
        )
    return ""


def _for_scatter(own: Evidence) -> str:
    family = own.predictor.family
    if family and family.name == "poisson":
        return 'try family="negative_binomial"'
    if family is None or isinstance(family, Noise):
        if "noise_variance" in own.fixed:
            return "free the noise, with priors={'noise_variance': sp.priors.HalfStudentT()}"
        return "try a wider prior on noise_variance, or weights= if some rows are noisier"
    if family.name == "gamma":
        name = own.predictor.data.formula.response_name
        return f'try log({name}) with {_only_gp(own)}family="student_t"'
    return "leave fine_variance free, or " * ("fine_variance" in own.fixed) + (
        "give each row an effect of its own with (1 | row) in sp.GP, for a column that numbers "
        "the rows"
    )


def _spread(own: Evidence, is_reliable: bool) -> str:
    """Unreliable weights only make errors look small, so large ones count even then."""
    z, n = own.z.clip(-4, 4), len(own.z)
    ratio = math.sqrt(np.mean(z**2))
    if abs(math.log(ratio)) < max(CLEAR / math.sqrt(2 * n), math.log(WORTH_SAYING)):
        return ""
    covered = f"95% intervals cover {np.mean(np.abs(z) < 1.96):.0%} of held-out rows"
    if ratio > 1:
        remedy = _for_scatter(own)
        return (
            f"There is too much scatter for the model: errors are {ratio:.2f} times their "
            f"predicted size, and {covered}. {remedy[0].upper()}{remedy[1:]}."
        )
    if outlying(own).any() or not is_reliable:
        return ""
    remedy = "Free any variance that priors= fixes, or check for rows that were entered twice."
    if own.predictor.family and own.predictor.family.sized_by == "exposure":
        remedy = 'If the counts are out of a total, try family="binomial" with trials=.'
    return (
        f"Intervals are too wide: errors are only {ratio:.2f} times their predicted size. {remedy}"
    )


def _shape(own: Evidence) -> str:
    """Kolmogorov's distance. Fitting a mean and a variance shrinks it, but not for split ties."""
    n = len(own.below)
    distance = np.abs(np.sort(own.below) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    if distance < max((1.3 if _is_measured(own) else 1.7) / math.sqrt(n), 0.05):
        return ""
    remedy = _for_scatter(own)
    if _is_measured(own):
        remedy = (
            'try a transformation such as sqrt(...), family="student_t", or weights= if some rows '
            "are noisier than others"
        )
    return (
        "Predictions are poorly calibrated: the share of held-out values below a predicted "
        f"quantile is out by as much as {distance:.0%}. See the PIT in check.plot(), and {remedy}."
    )
