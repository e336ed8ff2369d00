"""A model's response and terms in a reader's words. Each model says what its spatial part is."""

from collections.abc import Iterator

from spmcmc.results.predictor import Predictor

_FAMILIES = {
    "gaussian": "a measurement: its mean plus normal noise",
    "student_t": "a measurement: its mean plus Student-t noise, which allows for outliers",
    "poisson": "a Poisson count",
    "negative_binomial": "a negative binomial count",
    "binomial": "a binomial count of successes",
    "gamma": "a positive amount, with a gamma distribution",
    "tweedie": "an amount that may be exactly zero, with a Tweedie distribution",
}
_LINKS = {"identity": "The mean", "log": "The log of the mean", "logit": "The log odds"}
_SIZES = {
    "exposure": "Its mean is in proportion to {}.",
    "trials": "The number of trials is {}.",
    "weights": "Each row's scatter depends on its {}.",
}


def in_words(predictor: Predictor, spatial: list[str]) -> Iterator[str]:
    formula, family = predictor.data.formula, predictor.family
    kind = _FAMILIES[family.name if family else "gaussian"]
    yield f"Each value of {formula.response_name} is {kind}."
    if predictor.size_column:
        yield _SIZES[predictor.sized_by].format(predictor.size_column)
    if predictor.sides(predictor.data.rows).any():
        yield "Some values are known only to lie beyond a limit."
    terms = [term for term in formula.terms if term != "Intercept"]
    parts = ["a constant"] * ("Intercept" in formula.terms)
    parts += [f"a linear effect of {joined(terms)}"] if terms else []
    parts += [f"the offset {offset.label}" for offset in formula.offsets]
    parts += [f"a random effect for each {grouping.name}" for grouping in formula.groupings]
    subject = _LINKS.get(family.link if family else "identity", "The probit of the chance")
    yield f"{subject} is the sum of {joined([*parts, *spatial], '; ')}."


def joined(items: list[str], between: str = ", ") -> str:
    items = items if len(items) <= 8 else [*items[:7], f"{len(items) - 7} more"]
    last = " and " if len(items) == 2 or between == ", " else f"{between}and "
    return last.join(filter(None, [between.join(items[:-1]), *items[-1:]]))
