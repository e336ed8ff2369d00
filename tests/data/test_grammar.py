import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spmcmc.data.formulas.formula import Formula, require_independent
from support.data import survey

TABLE = survey(60).assign(soil=["clay", "sand", "peat"] * 20, b=np.linspace(1, 2, 60))
X, Y, A, B, Z = (TABLE[name].to_numpy() for name in "xyabz")


def design(terms, table=TABLE):
    formula = Formula(f"z ~ {terms}", table.columns)
    return formula.design(table), formula.terms


@pytest.mark.parametrize(
    ("left", "expected"),
    [
        ("z - b", Z - B),
        ("log(x) - log(b)", np.log(X / B)),
        ("z - 1", Z - 1),
        ("-z", -Z),
        ("2*z", 2 * Z),
        ("z/b", Z / B),
        ("z + z", 2 * Z),
        ("(z - b)**2\n / 2", (Z - B) ** 2 / 2),
        ("{z + b}", Z + B),
    ],
)
def test_the_left_side_is_arithmetic(left, expected):
    assert_allclose(Formula(f"{left} ~ a", TABLE.columns).response(TABLE), expected)


@pytest.mark.parametrize("name", ["z-b", "z/b", "Zn (ppm)", "log(z)", "2019", "5' #", "z~b"])
def test_a_left_side_that_is_a_columns_name(name):
    table = TABLE.assign(**{name: Y})
    formula = Formula(f"{name} ~ a", table.columns)
    assert formula.response_name == name
    assert_allclose(formula.response(table), Y)


def test_only_the_columns_on_the_left_leave_rows_out():
    table = TABLE.assign(b=np.r_[np.nan, B[1:]], log=np.nan)
    present = Formula("z - log(b) ~ a", table.columns).has_response(table)
    assert present.tolist() == [False] + [True] * 59


@pytest.mark.parametrize(
    ("terms", "name", "labels", "others"),
    [
        ("`1`", "1", ["1"], []),
        ("`0`", "0", ["0"], []),
        ("Intercept", "Intercept", ["`Intercept`"], []),
        ("log(b) + `log(b)`", "log(b)", ["log(b)", "`log(b)`"], [np.log(B)]),
        ("`b` + _column_0_", "_column_0_", ["b", "_column_0_"], [B]),
        ("I(`b`) + I(_2)", "_2", ["I(b)", "I(_2)"], [B]),
        ("I(μ) + I(µ)", "µ", ["I(μ)", "I(µ)"], [B]),
    ],
)
def test_no_column_is_taken_for_something_else(terms, name, labels, others):
    matrix, found = design(terms, TABLE.assign(**{name: Y, "μ": B}))
    assert found == ["Intercept", *labels]
    assert_allclose(matrix[:, 1:], np.column_stack([*others, Y]))


def test_a_new_table_does_not_change_what_a_name_means():
    formula = Formula("z ~ I(pi * a)", TABLE.columns)
    assert_allclose(formula.design(TABLE), formula.design(TABLE.assign(pi=3.0)))


@pytest.mark.parametrize("name", ["PM2.5", "bio.1", "2m", "m²", "in.situ", "class", "a.", "वर्षा"])
def test_a_name_works_inside_a_function(name):
    table = TABLE.assign(**{name: B})
    matrix, terms = design(f"{name} + np.log({name}) + I({name} / 10) + poly({name}, 2)", table)
    assert terms[1:4] == [name, f"np.log({name})", f"I({name} / 10)"]
    assert_allclose(matrix[:, 1:4], np.column_stack([B, np.log(B), B / 10]))
    assert design(f"C({name})", table.assign(**{name: [1, 2] * 30}))[1][1] == f"C({name})[T.2]"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z ~ N + NO3-N", "write `NO3-N`"),
        ("z ~ C/N", "write `C/N`"),
        ("z ~ Zn (ppm)", r"write `Zn \(ppm\)`"),
        ("z ~ 2:a", r"I\(2 \* a\)"),
        ("z ~ a/2", r"I\(a / 2\)"),
        ("z ~ 1/a", r"I\(1/a\)"),
        ("z ~ (a)**2", r"write I\("),
        ("z ~ a ~ b", "one ~"),
        ("z ~ {a # + b}", "comment"),
        ("z ~ a\nb", "out of place"),
        ("z ~ a + {}", "Cannot use"),
        ("z ~ a + poly(b, 0)", "gives no column"),
        ("z ~ poly(b, 2, 3)", "one degree"),
        ("z ~ bs(b, df=0)", "df must be"),
        ("z ~ cr(b, df=2)", "straight line"),
        ("z ~ C(soil, levels='clay')", "must be a list"),
        ("z ~ poly(b, degree=1, degree=2)", "same keyword twice"),
        ("z ~ " + "(" * 5000 + "a" + ")" * 5000, "nested too deeply"),
        ("cbind(s, f) ~ a", 'family="binomial" and trials='),
        ("z ~ as.factor(b)", r"C\(column\)"),
        ("z ~ ordered(b)", r"C\(column\)"),
        ("z ~ relevel(soil, ref='sand')", r"C\(column, levels="),
        ("z ~ as.numeric(soil)", "pd.to_numeric"),
        ("z ~ ns(a, 3)", r"cr\(column"),
        ("z ~ s(x, y)", "coords"),
        ("z ~ gp(x, y)", "coords"),
        ("z ~ ifelse(a > 0, 1, 0)", r"I\(a > 0\)"),
        ("z ~ I(a^2)", r"\*\*, not \^"),
        ("z ~ a^2", r"I\(a\*\*2\)"),
        ("z ~ I(soil %in% c('clay'))", "in place of %in%"),
        ("d$z ~ a", "without its table and \\$, as in z"),
        ("z ~ log(b, 10)", "log10"),
        ("z ~ poly(a, 2, raw=TRUE)", "True, not TRUE"),
        ("z ~ a + (a | soil)", r"only be an intercept.*a:C\(soil\)"),
        ("z ~ log(a)", "zeros are real, keep them"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_says_what_to_write(text, message):
    table = TABLE.assign(**dict.fromkeys(["N", "C", "NO3", "NO3-N", "C/N", "Zn (ppm)"], B))
    with pytest.raises(ValueError, match=message):
        Formula(text, table.columns).design(table)


def test_pythons_parser_has_nothing_to_warn_of():
    table = TABLE.assign(soil=["a\\d", "b"] * 30)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert design("I(soil == 'a\\d')", table)[0][:2, 1].tolist() == [1, 0]
        with pytest.raises(ValueError, match="Cannot"):
            design("I(1if a else 2)")
    assert not caught


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        ("cr(a, df=4)", 4),
        ("cc(a, df=4)", 4),
        ("cr(a, df=4) + cc(b, df=5)", 8),
        ("0 + cr(a, df=4) + cr(b, knots=[1.5])", 6),
        ("0 + soil + cr(a, df=4)", 6),
        ("soil * cr(a, df=3)", 9),
        ("soil:cr(a, df=3)", 9),
        ("b * cr(a, df=3)", 6),
        ("cr(a, df=3) * cc(b, df=3)", 9),
        ("soil * bs(a, df=4, include_intercept=True)", 12),
        ("soil * poly(a, 2) + bs(b, df=4)", 13),
    ],
)
def test_splines_are_independent_and_frozen(terms, count):
    formula = Formula(f"z ~ {terms}", TABLE.columns)
    matrix = formula.design(TABLE)
    assert len(formula.terms) == count
    require_independent(matrix, formula.terms)
    assert_allclose(formula.design(TABLE[7:8]), matrix[7:8], atol=1e-12)
    assert np.isfinite(formula.design(TABLE.assign(a=A + 9, b=B - 9))).all()


@pytest.mark.parametrize("function", ["cr", "cc"])
def test_a_spline_beside_an_intercept_fits_the_same_curve(function):
    curves = []
    for start in ("0", "1"):
        formula = Formula(f"z ~ {start} + {function}(b, df=4)", TABLE.columns)
        coefs = np.linalg.lstsq(formula.design(TABLE), Z)[0]
        curves.append(formula.design(TABLE[:4].assign(b=[1.3, 2.3, 3.3, 4.3])) @ coefs)
    assert_allclose(*curves)
    beyond = np.diff(curves[1][1:], 2) if function == "cr" else np.diff(curves[1])
    assert_allclose(beyond, 0, atol=1e-9)
