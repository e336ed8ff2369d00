import spmcmc as sp
from support.data import XY, short_fit, survey


def test_dollar_signs_are_never_typeset():
    table = survey(15).rename(columns={"z": "US$ <b> AU$"})
    fit = short_fit(sp.GP("`US$ <b> AU$` ~ 1", table, XY))
    for shown in (fit, fit.predict(), fit.convergence_rates()):
        markup = shown._repr_html_()
        assert markup.startswith('<div class="tex2jax_ignore mathjax_ignore">')
        assert "$ <b>" not in markup
