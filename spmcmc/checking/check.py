"""Whether a fit's model suits its data, in sentences."""

from __future__ import annotations

import html
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from spmcmc.checking import distribution, spatial
from spmcmc.checking.evidence import evidence_of
from spmcmc.checking.leave_out import left_out, unreliable_rows
from spmcmc.checking.neighbourhood import mapped_rows
from spmcmc.checking.variogram import Variogram, against_model, parts_of
from spmcmc.components.parameters import Parameters
from spmcmc.components.prior_curves import prior_cdf
from spmcmc.data.target_rows import places_of, rows_of
from spmcmc.results.predictor import Predictor
from spmcmc.runtime.blas import SerialMethods
from spmcmc.runtime.checks import Array, suggests_keywords
from spmcmc.runtime.markup import without_math

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_UNRELIABLE = 0.2  # the share of rows beyond which the errors' sizes cannot be judged
UNMOVED_SPREAD, UNMOVED_SHIFT = 0.8, 0.12  # on the scale where a prior is uniform
ALL_WELL = "The checks found nothing wrong with the model."


class Check(SerialMethods):
    """What `Fit.check` found. Print it, or `plot` the evidence.

    Attributes
    ----------
    findings
        A list of sentences, each with a fault, its evidence and what to try. Empty if all is well.
    notes
        Sentences that are worth knowing, but are no fault of the model.

    Examples
    --------
    >>> homes = sp.datasets.baltimore()
    >>> model = sp.GP("log(price) ~ log(sqft)", homes, ("x", "y"), cov=sp.Exponential(50))
    >>> fit = model.sample(seed=1, progress=False)
    >>> fit.check().findings[0][:24]
    'log(price) is an outlier'
    """

    def __init__(self, predictor: Predictor, parameters: Parameters, draws: Array, pooled: Array):
        rows = left_out(predictor, pooled, predictor.checking_draws())
        fixed = {p.name for p in parameters if p.fixed}
        self._evidence, self._pooled = (own := evidence_of(predictor, rows, fixed)), pooled
        is_reliable = rows.is_unreliable.mean() < MOST_UNRELIABLE
        self.findings = distribution.about_family(own, bool(is_reliable))
        self.findings += filter(None, [spatial.leftover_correlation(own), spatial.direction(own)])
        self.notes = list(_unmoved(parameters, draws))
        if not is_reliable:
            self.notes.append(
                f"Calibration was judged only in part. {unreliable_rows(predictor, rows)}"
            )

    @suggests_keywords
    def plot(self, figure: Figure | None = None) -> Figure:
        """Plot the data against held-out predictions, the PIT, a map of errors and the variogram.

        The PIT is the chance that a prediction gave to a value below the observed one. Under a
        right model its histogram is flat.
        """
        from spmcmc.plots.checks import draw_check
        from spmcmc.plots.style import drawn

        own, data = self._evidence, self._evidence.predictor.data
        mapped = mapped_rows(own)
        places = places_of(data, rows_of(data, own.table[mapped]))
        errors = own.y, own.mean, own.below, own.z[mapped], distribution.outlying(own)
        curves = self._variogram and parts_of(self._variogram)
        return drawn(figure, draw_check, data.formula.response_name, *errors, places, curves)

    @cached_property
    def _variogram(self) -> Variogram | None:
        predictor = self._evidence.predictor
        if not (predictor.data.terms and predictor.data.system.names):
            return None
        robust = bool(predictor.family and predictor.family.name == "student_t")
        lags = 1 if predictor.data.clock else None
        try:
            return against_model(predictor, self._pooled, robust=robust, lags=lags)
        except ValueError:  # a few sites may have no pair within the usual bins
            return None

    def __repr__(self) -> str:
        found = [f"- {text}" for text in self.findings] or [ALL_WELL]
        return "\n".join([*found, *(f"Note: {text}" for text in self.notes)])

    def _repr_html_(self) -> str:
        return without_math(as_html(self))


def as_html(check: Check, reworded: Callable[[str], str] = str) -> str:
    found = "".join(f"<li>{html.escape(reworded(text))}</li>" for text in check.findings)
    notes = "".join(f"<p><i>Note:</i> {html.escape(text)}</p>" for text in check.notes)
    return (f"<ul>{found}</ul>" if found else f"<p>{ALL_WELL}</p>") + notes


def _unmoved(parameters: Parameters, draws: Array) -> Iterator[str]:
    labels = []
    for parameter, values in zip(parameters, draws.T, strict=True):
        if not parameter.fixed and (levels := prior_cdf(parameter, values)) is not None:
            is_as_wide = levels.std() > UNMOVED_SPREAD / 12**0.5
            labels += [parameter.label] * bool(
                is_as_wide and abs(levels.mean() - 0.5) < UNMOVED_SHIFT
            )
    if labels:
        named = ", ".join(labels[:6]) + f" and {len(labels) - 6} more" * (len(labels) > 6)
        yield (
            f"The data hardly moved {named} from the prior, so do not report "
            f"{'them' if len(labels) > 1 else 'it'} as learnt. See fit.plot_density(prior=True)."
        )
