"""Input that is legal but suspicious draws one warning, and clean input draws none."""

import datetime

import numpy as np
import pandas as pd
import pytest

import spmcmc as sp

XY = ("x", "y")


def sites(n=100, seed=1):
    rng = np.random.default_rng(seed)
    x, y, height = rng.uniform(0, [100, 100, 3000], (n, 3)).T
    return pd.DataFrame({"x": x, "y": y, "height": height, "z": rng.normal(5 + np.sin(x / 15))})


def warning_of(table, formula="z ~ 1", coords=XY, **options):
    with pytest.warns(sp.DataWarning) as caught:
        sp.GP(formula, table, coords, **options)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    return str(caught[0].message)


def cycled(levels, n=100):
    return [levels[i % len(levels)] for i in range(n)]


CODES = [-9999, -999, -99, -999.9, -999.25, 9999, 999, -32768, 1e20, -1e30, 1.70141e38]
CODES += [3.4e38, -3.4028235e38, -3.40282e38, 9.969209968386869e36, float(np.float32(-999.9))]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("name", ["z", "x"])
def test_a_fill_value_is_named_with_its_rows(name, code):
    table = sites().assign(x=lambda t: t["x"] / 2)
    table.loc[[3, 17], name] = code
    message = warning_of(table)
    assert f"Column {name!r} has " in message
    assert "in rows 3, 17, far from" in message
    assert float(message.partition("missing=[")[2].partition("]")[0]) == code


def test_fill_values_are_found_under_a_transformation_and_among_wide_amounts():
    table = sites()
    table.loc[[5, 6], "height"] = -999, -9999
    assert "-9999, -999 in rows 5, 6" in warning_of(table, "z ~ scale(height)")
    sp.GP("z ~ 1", table, XY)  # a column that is not used does no harm


@pytest.mark.parametrize(
    "values",
    [
        np.arange(100),
        np.arange(900, 1000),
        np.arange(-999, 1, 10),
        [*range(40)] * 2 + [99] + [7] * 19,
    ],
)
def test_nines_among_their_like_are_data(values):
    sp.GP("z ~ height", sites().assign(height=values), XY)


@pytest.mark.parametrize(
    ("spelling", "kind"),
    [
        *((lambda d, f=f: d.strftime(f), "dates") for f in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y")),
        *((lambda d, f=f: d.strftime(f), "dates") for f in ("%d.%m.%Y %H:%M", "%d-%b-%y", "%b %d")),
        *((lambda d, f=f: d.strftime(f), "dates") for f in ("%A, %B %d, %Y", "%Y-%m-%dT%H:%M:%SZ")),
        (lambda d: d.date(), "dates"),
        (lambda d: pd.Period(d, "D"), "dates"),
        (lambda d: f"{d.day % 24}:{d.day:02}", "dates or times"),
        (lambda d: f"{d.day}%", "percentages"),
        (lambda d: f"{d.day},5 %", "percentages"),
        (lambda d: f"${1234 * d.day:,}.00", "amounts"),
        (lambda d: f"{d.day},50 €", "amounts"),
        (lambda d: f"USD {d.day}", "amounts"),
        (lambda d: f"{d.day},{d.day:03}", "amounts"),
        (lambda d: f"{d.day}.5 mg/m3", "amounts"),
        (lambda d: f"£{d.day}{'kM'[d.day % 2]}", "amounts"),
    ],
)
def test_numbers_in_disguise_are_not_silently_levels(spelling, kind):
    days = [datetime.datetime(2020, 1, day) for day in range(1, 31)]
    table = sites().assign(v=cycled([spelling(day) for day in days]))
    message = warning_of(table, "z ~ v")
    assert f"'v' holds {kind}" in message
    assert "30 levels" in message
    assert len(sp.GP("z ~ C(v)", table, XY).terms) == 30


@pytest.mark.parametrize(
    "levels",
    [
        [f"plot {i}" for i in range(30)],
        [f"S{i:02}" for i in range(30)],
        [f"{i}{letter}" for i in range(10) for letter in "ABC"],
        [f"{i}-{i + 4}" for i in range(0, 90, 5)],
        list(pd.date_range("2020", periods=12, freq="MS").month_name()),
        ["5%", "10%", "20%"],
        ["2020-03-01", "2020-09-01"],
        ["A+", "A", "A-", "A*", "+", "-", "?"],
        ["<5", ">5", "5", "-5", ".5", "low", "1.5", "15", "1-5"],
        ["1-11", "11-1", "(-1, 0]", "(1, 0]"],
    ],
)
def test_real_labels_draw_no_warning(levels):
    assert len(sp.GP("z ~ v", sites().assign(v=cycled(levels)), XY).terms) == len(levels)


@pytest.mark.parametrize(
    "slip",
    [
        "Sandy loam",
        "sandy-loam",
        "sandy_loam",
        "sandy  loam ",
        "sandy loam.",
        "ｓａｎｄｙ　ｌｏａｍ",
    ],
)
@pytest.mark.parametrize("formula", ["z ~ soil", "z ~ C(soil)", "z ~ I(soil == 'sandy loam')"])
def test_two_spellings_of_a_level_are_named(slip, formula):
    table = sites().assign(soil=cycled(["sandy loam", "clay"]))
    table.loc[[7, 9], "soil"] = slip
    message = warning_of(table, formula)
    assert f"'sandy loam' and {slip!r}" in message
    assert "rows 7, 9." in message


def test_levels_that_are_listed_are_meant():
    table = sites().assign(gene=cycled(["AA", "Aa", "aa"]))
    assert "'AA' and 'Aa' and 'aa'" in warning_of(table, "z ~ gene")
    sp.GP("z ~ C(gene, levels=['AA', 'Aa', 'aa'])", table, XY)


@pytest.mark.parametrize("digits", [2, 12])
@pytest.mark.parametrize("kinds", [["sum"], ["mean"], ["sum", "mean"]])
def test_rows_of_totals_or_averages_are_named(kinds, digits):
    table = sites().round(digits)
    message = warning_of(pd.concat([table, table.agg(kinds).round(digits)], ignore_index=True))
    assert f"in {'rows 100, 101' if len(kinds) > 1 else 'row 100'} look like totals" in message


def test_a_total_is_found_beside_average_coordinates_or_by_its_label():
    table = sites().assign(z=lambda t: t["z"].round(), name=[f"site {i}" for i in range(100)])
    last = {"x": table["x"].mean(), "y": table["y"].mean(), "z": table["z"].sum()}
    assert "row 100 " in warning_of(pd.concat([table, pd.DataFrame(last, [100])]))
    assert "row -1 " in warning_of(pd.concat([pd.DataFrame(last, [-1]), table]))
    table.loc[99, "name"] = "TOTAL:"
    assert "row 99 " in warning_of(table)
    sp.GP("z ~ name", table.assign(name=cycled(["Good", "Average"])), XY)


def test_the_centre_of_a_grid_is_not_an_average():
    y, x = np.indices((5, 5)).reshape(2, -1) * 12.5 + 500_000.25
    table = pd.DataFrame({"x": x, "y": y, "z": np.arange(25) + 0.25})
    sp.GP("z ~ 1", table.iloc[[*range(12), *range(13, 25), 12]], XY)


def degrees(lat=60):
    return sites().assign(x=lambda t: 5 + t["x"] / 5, y=lambda t: lat + t["y"] / 30)


NAMES = [("lon", "lat"), ("LONGITUDE", "LATITUDE"), ("decimalLongitude", "decimalLatitude")]
NAMES += [("site_lng", "site_lat"), ("Long (°E)", "Lat (°N)"), ("LonDD", "LatDD")]
NAMES += [("INTPTLON", "INTPTLAT"), ("sitelong", "sitelat"), ("经度", "纬度")]


@pytest.mark.parametrize("names", [*NAMES, XY])
def test_latitude_before_longitude_is_noticed(names):
    table = degrees().rename(columns=dict(zip(XY, names, strict=True)))
    assert f"Give coords={names!r}" in warning_of(table, coords=names[::-1], lonlat=True)
    sp.GP("z ~ 1", table, names, lonlat=True)


@pytest.mark.parametrize("names", NAMES)
def test_degrees_left_planar_are_noticed_where_that_distorts(names):
    def table(lat):
        return degrees(lat).rename(columns=dict(zip(XY, names, strict=True)))

    for lat, coords in ((60, names), (-50, names), (60, names[::-1])):
        assert f"coords={names!r} with lonlat=True" in warning_of(table(lat), coords=coords)
    sp.GP("z ~ 1", table(34), names)
    sp.GP("z ~ 1", table(5e6), names)  # metres under misleading names
    assert "on their side" in warning_of(table(10), coords=names[::-1])


def test_planar_degrees_across_the_date_line_are_noticed():
    table = degrees(0).assign(lon=lambda t: (t["x"] + 345) % 360 - 180, lat=lambda t: t["y"])
    assert "nearer than they seem" in warning_of(table, coords=("lon", "lat"))


def test_other_names_are_not_taken_for_degrees():
    table = degrees().rename(columns={"x": "along", "y": "lateral"})
    sp.GP("z ~ 1", table, ("along", "lateral"))
    sp.GP("z ~ 1", degrees(), ("y", "x"))


@pytest.mark.parametrize("place", [(0, 0), (5.7e6, 5e5), (5e4, 5.7e6), (505, 5705)])
def test_a_stray_site_is_named(place):
    table = sites().assign(x=lambda t: 5e5 + 100 * t["x"], y=lambda t: 5.7e6 + 100 * t["y"])
    table.loc[[4, 8], list(XY)] = place
    assert "rows 4, 8 far from every other site" in warning_of(table)
    table.loc[[4, 8], "z"] = np.nan
    assert "rows 4, 8, to be predicted, far outside" in warning_of(table)


def test_many_rows_at_null_island_are_named():
    table = degrees(40)
    table.loc[:19, list(XY)] = 0
    assert "and 12 more far from every other site, as at (0, 0)" in warning_of(table, lonlat=True)


@pytest.mark.parametrize("n", [4, 12, 30, 300])
def test_ordinary_layouts_have_no_stray_site(n):
    rng = np.random.default_rng(0)
    for _ in range(10):
        clusters = rng.uniform(size=(5, 2))[np.arange(n) % 5] + rng.normal(0, 0.01, (n, 2))
        cornered = np.vstack([[0, 0], rng.uniform(size=(n - 1, 2))])
        for layout in (rng.normal(size=(n, 2)), clusters, cornered):
            sp.GP("z ~ 1", pd.DataFrame(layout, columns=XY).assign(z=rng.poisson(30, n)), XY)


@pytest.mark.parametrize(
    ("name", "formula", "coords", "lonlat"),
    [
        ("baltimore", "log(price) ~ sqft + age + lotsz + nroom", XY, False),
        ("houses", "price ~ sqft + lotsize + built + year", XY, False),
        ("tokyo", "deaths ~ expected + professional + owners + elderly + unemployment", XY, False),
        ("climate", "warming ~ scenario + period + variance + land", ("lon", "lat"), True),
    ],
)
def test_our_own_data_are_clean(name, formula, coords, lonlat):
    table = getattr(sp.datasets, name)()
    assert sp.GP(formula, table, coords, lonlat=lonlat, neighbors=2).n_observed == len(table)


@pytest.mark.parametrize(
    ("right", "terms", "advice"),
    [
        ("x - y", ("Intercept", "x"), "y is not among the terms before it. For a difference"),
        ("x * y - x:height", ("Intercept", "x", "y", "x:y"), "x:height is not among the terms"),
        ("x:x", ("Intercept", "x"), "I(x**2)"),
        ("x * x", ("Intercept", "x"), "I(x**2)"),
        ("x:y:x", ("Intercept", "x:y"), "I(x**2)"),
        ("0 + x + 1", ("Intercept", "x"), "both drops and adds"),
        ("(x - 1)", ("Intercept", "x"), "outside any parentheses"),
    ],
)
def test_a_part_of_a_formula_with_no_effect_is_legal_but_named(right, terms, advice):
    with pytest.warns(sp.DataWarning, match="has no effect") as caught:
        assert sp.GP(f"z ~ {right}", sites(), XY).terms == terms
    assert advice in str(caught[0].message)


def test_what_would_spoil_a_term_is_named():
    assert "out of order" in warning_of(sites(), "z ~ bs(x, knots=[60, 30])")
    assert "'__c'" in warning_of(sites().assign(v=cycled(["A", "B", "__c"])), "z ~ v")
    table = sites().assign(v=cycled(["n.d.", "0.5", "1", "2"]))
    assert "'n.d.' in rows 0, 4, " in warning_of(table, "z ~ v")


@pytest.mark.parametrize(
    "code", [-1e10, 1e10, -1111, -6999, -7777.7, 8888, 9998, -9.99, -(2.0**63)]
)
def test_rarer_fill_values_are_named(code):
    table = sites()
    table.loc[[3, 17], "z"] = code
    assert "in rows 3, 17, far from" in warning_of(table)


@pytest.mark.parametrize("dtype", [str, "category"])
def test_a_fill_value_is_found_among_numbers_held_as_text(dtype):
    table = sites()
    table.loc[3, "z"] = -9999
    assert "-9999 in row 3" in warning_of(table.astype({"z": dtype}))


def test_answers_in_any_case_are_not_look_alikes():
    table = sites().assign(owl=cycled(["yes", "No", "Yes", "no"]))
    sp.GP("owl ~ 1", table, XY)
    assert "'yes' and 'Yes'" in warning_of(table, "I(owl == 'yes') ~ 1")


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%Y_%m_%d", "%d/%m", "%a %b %d %H:%M:%S %Y"),
        *("%Y-%m-%d %H:%M EST", "%d de enero de %Y", "%d%b%Y:%H:%M:%S", "%Y:%m:%d %H:%M:%S"),
        *("%%%d", "Rs. %d", "CAD %d", "%d m s-1", "%d g/100g", "%d.5e+03 m"),
    ],
)
def test_dates_and_amounts_as_other_programs_write_them(spelling):
    table = sites().assign(v=cycled(pd.date_range("2020", periods=30).strftime(spelling)))
    assert "30 levels" in warning_of(table, "z ~ v")


@pytest.mark.parametrize(
    ("label", "kind"),
    [("All sites", "median"), ("Swiss total", "sum"), ("Std. dev.", "std"), ("Max", "max")],
)
def test_a_loose_label_counts_only_beside_its_statistic(label, kind):
    table = sites().assign(name=[f"site {i}" for i in range(100)])
    table.loc[99, "name"] = label
    sp.GP("z ~ 1", table, XY)
    table.loc[99, "z"] = round(table["z"][:99].agg(kind), 2)
    assert "row 99 look like totals" in warning_of(table)


def test_a_block_of_statistics_and_subtotals_are_named():
    table = sites()
    assert "'count', 'mean', " in warning_of(pd.concat([table, table.describe()]))
    table["name"] = [f"site {i}" for i in range(100)]
    table.loc[[40, 98, 99], "name"] = "North Total", "South Total", "Grand Total"
    assert "rows 40, 98, 99 look" in warning_of(table)


def test_a_rounded_average_may_equal_a_count():
    table = sites().assign(z=lambda t: (10 * t["z"]).round()).round(1)
    last = table.agg(["mean"]).round({"x": 1, "y": 1, "z": 0})
    assert last["z"].iloc[0] in table["z"].to_numpy()
    assert "row 'mean'" in warning_of(pd.concat([table, last]))
    assert "row 100 " in warning_of(pd.concat([table, last], ignore_index=True))


def test_errors_name_a_row_of_units_or_a_fill_value(tmp_path):
    header, rest = sites().to_csv(index=False).split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{header}\nkm,km,m,mm\n{rest}")
    with pytest.raises(ValueError, match="first row holds units"):
        sp.GP("z ~ 1", tmp_path / "a.csv", XY)
    table = sites()
    table.loc[3, "z"] = -9999
    with pytest.raises(ValueError, match=r"not finite.*in row 3.*missing=\[-9999\]"):
        sp.GP("log(z) ~ 1", table, XY)


@pytest.mark.parametrize("count", [1, 3])
def test_south_dakota_is_not_a_standard_deviation(count):
    table = sites().assign(state=["ND"] * (100 - count) + ["SD"] * count)
    sp.GP("z ~ 1", table.assign(z=cycled([0, 1])), XY)
    if count > 1:
        sp.GP("z ~ 1", table.assign(z=np.minimum(np.arange(100), 96)), XY)


@pytest.mark.parametrize("dtype", [np.float16, np.longdouble])
def test_any_floats_may_be_labels(dtype, tmp_path):
    table = sites(30).assign(v=np.array(cycled([0.1, 0.2, 0.3], 30), dtype))
    model = sp.GP("z ~ C(v)", table, XY)
    with pytest.warns(sp.ConvergenceWarning):
        fit = model.sample(draws=10, warmup=10, chains=1, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = sp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(table).table, fit.predict().table)
