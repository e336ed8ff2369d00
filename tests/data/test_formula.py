import formulaic
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import spmcmc as sp
from spmcmc.data.formulas.formula import Formula
from support.data import survey

TABLE = survey(24).assign(soil=["clay", "sand", "peat"] * 8)


@pytest.mark.parametrize(
    "terms",
    [
        "a * soil",
        "0 + soil + x:y",
        "(a + x + y)**2",
        "np.log(x) + I(a**2 / (1 + y))",
        "scale(a) + poly(x, 3)",
        "bs(a, df=5) + cr(x, df=4, constraints='center')",
        "0 + cr(a, df=4) + soil:cr(a, df=4)",
        "x + y:cc(a, df=4)",
        "a * x - a:x - 1",
        "soil / a + x %in% soil",
        "(1 + a):x + y:1",
        "[a + x]:y + {a + x} - 0",
        "C(soil, levels=['sand', 'peat', 'clay'])",
    ],
)
def test_the_design_is_the_one_that_formulaic_would_make(terms):
    expected = formulaic.model_matrix(terms, TABLE)
    formula = Formula(f"z ~ {terms}", TABLE.columns)
    assert_allclose(formula.design(TABLE), expected, atol=1e-12)
    assert formula.terms == list(expected.columns)


@pytest.mark.parametrize(
    "term",
    [
        "I(__import__('os').getpid() * a)",
        "I(a.__class__)",
        "a.to_csv('out')",
        "np.load('file')",
        "{[v for v in a]}",
        "I((lambda: a)())",
        "I(a[0])",
        "I(f'{a}')",
        "scale(a, ddof=print(1))",
        "C(soil, contr.sum)",
        "I(9**9**9**9 * a)",
        "poly(a, 10**9)",
        "poly(a, 1000000000)",
    ],
)
def test_only_columns_arithmetic_and_listed_functions(term):
    with pytest.raises(ValueError, match=r"Cannot|Unknown|not finite"):
        Formula(f"z ~ {term}", TABLE.columns).design(TABLE)


@given(
    st.text(
        st.characters(exclude_characters="`", exclude_categories=["Cs"]), min_size=1, max_size=12
    )
)
def test_any_column_name_works_in_backticks(name):
    table = TABLE[["z"]].rename(columns={"z": "the response"}).assign(**{f"c{name}": TABLE["a"]})
    design = Formula(f"`the response` ~ `c{name}` + exp(`c{name}`)", table.columns).design(table)
    assert_allclose(design[:, 1:], np.column_stack([TABLE["a"], np.exp(TABLE["a"])]))


PIECES = [*"axzCI()+-*:/,012~`'.|{} ", "soil", "log", "poly", "**"]


@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_text_gives_a_design_or_a_value_error(pieces):
    try:
        design = Formula(f"z ~ {''.join(pieces)}", TABLE.columns).design(TABLE)
    except ValueError:
        return
    assert len(design) == len(TABLE)
    assert np.isfinite(design).all()


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize("words", [["yes", "no", "YES "], ["True", "false", "TRUE"]])
def test_a_response_of_yes_and_no_is_one_and_zero(words, dtype):
    table = TABLE.assign(z=words * 8).astype({"z": dtype})
    assert Formula("z ~ a", table.columns).response(table).tolist() == [1, 0, 1] * 8


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["yes", "no", "maybe"], "must hold yes or no, but has 'maybe' in rows 2, 5"),
        (["3.5", "no", "1"], "must hold numbers, but has 'no' in rows 1, 4"),
    ],
)
def test_yes_and_no_do_not_mix_with_anything_else(cells, message):
    table = TABLE.assign(z=cells * 8)
    with pytest.raises(ValueError, match=message):
        Formula("z ~ a", table.columns).response(table)


def test_two_other_labels_are_told_what_to_write():
    table = TABLE.assign(**{"the owl": ["seen", "unseen"] * 12})
    with pytest.raises(ValueError, match="write") as caught:
        Formula("`the owl` ~ a", table.columns).response(table)
    advice = str(caught.value).split("write ")[1].rstrip(".")
    assert Formula(f"{advice} ~ a", table.columns).response(table).tolist() == [1, 0] * 12


def test_a_formula_in_the_place_of_the_table():
    with pytest.raises(FileNotFoundError, match="A formula goes before the table"):
        sp.GP(TABLE, "z ~ a", ("x", "y"))
