"""Adjacencies, polygons and labels, as far as a model that is built and not sampled."""

from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import sparse

import spmcmc as sp
from reference.areas import scaled_covariance
from support.areas import matrix_of

NAMES = ["Fife", "Angus", "Perth", "Moray", "Orkney"]
PAIRS = np.array([(0, 1), (0, 2), (1, 2), (2, 3)])
MATRIX = matrix_of(PAIRS, 5)
TABLE = pd.DataFrame({"id": NAMES, "n": [3, 1, 2, 4, 5], "z": [1.0, 3, 2, 5, 4]})
NAMED = pd.DataFrame(np.array(NAMES)[PAIRS], columns=["from", "to"])
LABELLED = pd.DataFrame(MATRIX, NAMES, NAMES)


def like_libpysal(labels, matrix=MATRIX):
    rows = dict(zip(labels, matrix, strict=True))
    return SimpleNamespace(
        neighbors={key: [labels[j] for j in np.flatnonzero(row)] for key, row in rows.items()},
        weights={key: row[row != 0].tolist() for key, row in rows.items()},
    )


def covariance(adjacency, by="id", table=TABLE):
    """Between the table's rows, by the adjacency that the model ends up with."""
    model = sp.GP("z ~ 1", table, cov=sp.CAR(adjacency, by))
    return model.cov["Intercept"].matrix(model.data)


FORMS = {
    "pairs": NAMED,
    "both ways": pd.concat([NAMED, NAMED.set_axis(["to", "from"], axis=1)]),
    "categories": NAMED.astype("category"),
    "tuples": list(map(tuple, NAMED.to_numpy())),
    "columns": NAMED.to_dict("list"),
    "an island beside a blank": pd.concat([NAMED, pd.DataFrame({"from": ["Orkney"]})]),
    "weighted pairs": pd.concat([NAMED.assign(weight=1), NAMED[:1].assign(to="Moray", weight=0)]),
    "matrix": MATRIX,
    "booleans": MATRIX > 0,
    "lists": MATRIX.tolist(),
    "ones on the diagonal": MATRIX + np.eye(5),
    "sparse": sparse.csr_array(MATRIX),
    "old sparse": sparse.coo_matrix(MATRIX),
    "labelled": LABELLED.iloc[::-1, [2, 0, 1, 4, 3]],
    "unlabelled frame": pd.DataFrame(MATRIX),
    "libpysal": like_libpysal(NAMES[::-1], MATRIX[::-1, ::-1]),
    "libpysal by position": like_libpysal(range(5)),
    "neighbours": like_libpysal(NAMES).neighbors,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_map(form):
    assert_allclose(covariance(FORMS[form]), scaled_covariance(MATRIX), atol=1e-10)


def test_files_numbers_and_indexes(tmp_path):
    NAMED.to_csv(tmp_path / "pairs.csv", index=False)
    LABELLED.to_csv(tmp_path / "matrix.csv")
    for found in (
        covariance(tmp_path / "pairs.csv"),
        covariance(str(tmp_path / "matrix.csv")),
        covariance(TABLE["n"].to_numpy(float)[PAIRS], "n"),
        covariance(MATRIX, None, TABLE.set_axis(["a"] * 5)),
        covariance(PAIRS, None),
        covariance(like_libpysal(range(5)), None, TABLE.set_index("id")),
        covariance(LABELLED.iloc[::-1], None, TABLE.set_index("id")),
        covariance(NAMED, "id", TABLE.set_index("id")),
    ):
        assert_allclose(found, scaled_covariance(MATRIX), atol=1e-10)
    NAMED.to_csv(tmp_path / "bare.csv", index=False, header=False)
    with pytest.raises(ValueError, match=r"first line .* is a pair"):
        sp.CAR(tmp_path / "bare.csv")


MISTAKES = {
    "one way": (np.triu(MATRIX), "id", "symmetric, but area 0 has 1 .*4 such"),
    "one way, named": (like_libpysal(NAMES, np.triu(MATRIX)), "id", "'Fife' has 'Angus'"),
    "weights": (MATRIX / 2, "id", "0 or 1, but it has 0.5"),
    "row-standardised": (like_libpysal(NAMES, MATRIX / 2), "id", "transform = 'b'"),
    "weighted pairs": (NAMED.assign(weight=0.5), "id", "0 or 1"),
    "gaps": (np.where(MATRIX, np.nan, 0), "id", "0 or 1, but it has nan"),
    "no pairs": (np.zeros((5, 5)), "id", "no pair of neighbours"),
    "an empty table": (NAMED[:0], "id", "no pair of neighbours"),
    "oblong": (MATRIX[:4], "id", r"shape is \(4, 5\)"),
    "more columns": (NAMED.assign(km=1), "id", "keep only the two columns"),
    "too small": (MATRIX[:4, :4], "id", "4 areas and no labels, but column 'id' has 5"),
    "too small for the rows": (MATRIX[:4, :4], None, "4 areas, but the table has 5 rows"),
    "unclear order": (MATRIX, "n", "either the order .* or their sorted order"),
    "unlike sides": (LABELLED.set_axis(list("abcde")), "id", "same labels on its rows"),
    "left out": (LABELLED.iloc[:4, :4], "id", "Unknown area 'Orkney' in column 'id'"),
    "other labels": (NAMED, "n", "Unknown areas 3, 1, .*Its own are 'Fife'"),
    "misspelt": (NAMED.replace("Moray", "moray "), "id", "has 'moray ' where .* 'Moray'"),
    "text": ((PAIRS + 1).astype(str), "n", "Its labels are text, .* the table's are numbers"),
    "no by": (NAMED, None, "Name the column"),
    "counted from one": (PAIRS + 2, None, "Name the column"),
    "no such column": (NAMED, "ID", "Did you mean 'id'"),
    "no polygons": (None, "id", "from polygons, and the table has none"),
    "a number": (3, "id", "adjacency must be a table"),
    "a series for by": (NAMED, TABLE["id"], "by must be the name of a column"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistakes(mistake):
    adjacency, by, message = MISTAKES[mistake]
    with pytest.raises((ValueError, TypeError), match=message):
        covariance(adjacency, by)


def test_numbers_that_could_be_an_index_or_positions_are_refused():
    with pytest.raises(ValueError, match="either the table's index or its rows' positions"):
        covariance(like_libpysal(range(5)), None, TABLE[::-1])


def test_only_a_row_with_no_response_may_lack_a_label():
    table = pd.concat([TABLE, pd.DataFrame({"z": [np.nan]})], ignore_index=True)
    assert "a map of 5 areas" in repr(sp.GP("z ~ 1", table, cov=sp.CAR(NAMED, "id")))
    with pytest.raises(ValueError, match="'id' is missing in row 5"):
        covariance(NAMED, table=table.fillna({"z": 1}))


@pytest.mark.parametrize("unit", [1e-4, 1, 1e5])
def test_polygons_touch_despite_hairline_gaps_and_overlaps(unit):
    shapes = [
        shapely.box(0, 0, 1, 1),
        shapely.box(1 + 1e-5, 0.2, 2, 1.5),  # a gap, and no vertex in common
        shapely.box(2 - 1e-3, 0, 3, 1),  # an overlap
        shapely.box(3, 1, 4, 2),  # a corner
        shapely.MultiPolygon([shapely.box(9, 9, 10, 10), shapely.box(-1, 0, 0, 1)]),
        shapely.Polygon([(4, 1), (5, 2), (5, 1), (4, 2.5)]),  # it crosses itself
        shapely.box(0, -1.02, 1, -0.02),  # a strait
    ]
    shapes = shapely.transform(shapes, lambda points: points * unit)
    table = gpd.GeoDataFrame({"z": np.arange(7.0), "id": list("abcdefg")}, geometry=shapes)
    expected = scaled_covariance(matrix_of(np.array([(0, 1), (1, 2), (2, 3), (0, 4), (3, 5)]), 7))
    for by in (None, "id"):
        found = covariance(None, by, pd.concat([table, table]))
        assert_allclose(found, np.tile(expected, (2, 2)), atol=1e-10)


def test_a_label_may_gather_several_polygons():
    shapes = [shapely.box(k, 0, k + 1, 1) for k in range(5)]
    table = gpd.GeoDataFrame({"z": np.arange(5.0), "id": list("aabcc")}, geometry=shapes)
    assert repr(sp.GP("z ~ 1", table, cov=sp.CAR(by="id")).cov["Intercept"]) == (
        "CAR(<2 pairs among 3 areas>, by='id')"
    )
    with pytest.raises(ValueError, match="no polygon for the area in row 2"):
        covariance(None, "id", table.set_geometry([*shapes[:2], None, *shapes[3:]]))
