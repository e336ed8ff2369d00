import datetime as dt

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spmcmc.data.times import Clock

DAYS = pd.to_datetime(["2006-07-01", "2006-07-13", "2006-08-02", "2007-01-31"])
SINCE = [0, 12, 32, 214]


def table(values):
    return pd.DataFrame({"when": values}).rename(index=lambda i: i + 100)


def clock(values):
    return Clock("when", table(values), np.ones(len(values), bool))


def times(values, new=None):
    return clock(values).times(table(values if new is None else new))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y"),
        *("%d/%m/%y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%d%b%Y", "%A, %d %B %Y"),
        *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%Y年%m月%d日", "%G-W%V-%u"),
    ],
)
def test_text(spelling):
    assert_allclose(times([day.strftime(spelling) for day in DAYS]), SINCE)


@pytest.mark.parametrize(
    "values",
    [
        DAYS,
        DAYS.as_unit("s"),
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.to_period("D"),
        DAYS.date,
        DAYS - DAYS[1],
        pd.Categorical(DAYS.strftime("%Y-%m-%d")),
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.strftime("%Y%m%d").astype(float),
        ["1st July 2006", "2006-07-13", " aug. 2 2006", dt.date(2007, 1, 31)],
    ],
)
def test_other_types(values):
    assert_allclose(times(values), SINCE)
    assert clock(values).unit == "days"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["2006-07", "Aug 2006", "09/2006", "2006Q4"], [0, 31, 62, 92]),
        ([200611, 200612, 200701], [0, 30, 61]),
        (["2006-07-01 06:00", "2006-07-01 6:00 pm", "2006-07-01 24:00"], [0, 0.5, 0.75]),
        (["2006-07-01T12:00+02:00", "2006-07-01T12:00-04:00"], [0, 0.25]),
        (["1/1/2006", "2/2/2006"], [0, 32]),
        (["1500-01-01", "1500-01-02"], [0, 1]),
        ([2003, 2005.5], [0, 2.5]),
        (["3", "-1.5"], [4.5, 0]),
        ([2024013118, 2024020100], [0, 0.25]),
        ([202401311800, 202402010000], [0, 0.25]),
        ([1701011200, 1701011210], [0, 10]),
    ],
)
def test_months_hours_and_numbers(values, expected):
    assert_allclose(times(values), expected)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/02/2006", "01/03/2006"], "ambiguous: '01/02/2006' in row 100 could be 1 February"),
        (["06-07-13", "06-07-14"], "ambiguous"),
        (["13-06-15", "14-06-15", "15-06-15"], "ambiguous"),
        ([20060730, 20060731, 20060732, 20060801], "'20060732' in row 102"),
        (["13/01/2006", "14/01/2006", "01/15/2006"], "one order.*'01/15/2006' in row 102"),
        (["2006-02-28", "2006-02-30"], "'2006-02-30' in row 101"),
        (["2006-13-01", "2006-01-01"], "'2006-13-01' in row 100"),
        (["Jul 06", "Aug 06"], "must hold dates"),
        (["spring", "summer"], "must hold dates"),
        (["1", "2", "three"], "'three' in row 102"),
        (["2006-07-01", None], "missing in row 101"),
        ([1, np.inf], "infinite in row 101"),
        (["2006-07-01", "1 July 2006"], "only one time"),
        (["2006-07-01T00:00Z", "2006-07-02"], "time zone"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        clock(values)


def test_new_rows_are_read_as_the_data_were():
    assert_allclose(times(["13/01/2006", "14/01/2006"], ["01/02/2006"]), [19])
    assert_allclose(times(["01/13/2006", "01/14/2006"], ["01/02/2006"]), [-11])
    assert_allclose(times(["13/01/2006", "14/01/2006"], ["2006-02-01"]), [19])
    assert_allclose(times(DAYS.tz_localize("Asia/Tokyo"), ["2006-07-02"]), [1])
    assert_allclose(times([5, 9], [200611]), [200606])
    with pytest.raises(ValueError, match="ambiguous"):
        times(DAYS, ["01/02/2006"])
    with pytest.raises(ValueError, match="holds dates in the model's data, but here has 3"):
        times(DAYS, [3])
    with pytest.raises(ValueError, match="holds numbers in the model's data"):
        times([1, 2], ["2006-07-01"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["31-Dec-68", "01-Jan-69", "02-Jan-69"], "row 100 100 years from the rest, as at 2068"),
        (["2006-07-01", "2006-07-02", "1900-01-01"], "row 102 106 years"),
        ([202351, 202352, 202401, 202420], "years and weeks"),
        ([2023365, 2024001], "years and days"),
        (["31072006", "01082006"], "the year last"),
    ],
)
def test_doubts(values, message):
    (doubt,) = clock(values).doubts
    assert message in doubt


@pytest.mark.parametrize("values", [DAYS, ["1900-01-01", "1950-01-01", "2000-01-01"], [2001, 2005]])
def test_no_doubts(values):
    assert clock(values).doubts == []


def test_time_zones():
    nights = pd.date_range("2006-10-28", periods=3, tz="Europe/London")
    zoned = clock(nights)
    assert_allclose(zoned.times(table(["2006-10-30"])), 2 + 1 / 24)
    assert (zoned.labels(times(nights)) == nights.tz_localize(None)).all()
    with pytest.raises(ValueError, match="change of the clocks"):
        times(nights, ["2006-10-29 01:30"])
    assert_allclose(times(nights.astype(str)), times(nights))
    with pytest.raises(ValueError, match="must have a time zone"):
        times(nights.astype(str), ["2006-10-30"])


def test_a_row_with_no_response_may_have_no_date():
    own = Clock("when", table(["2006-07-01", "unknown", "2006-07-03"]), np.array([1, 0, 1], bool))
    assert own.last == 2
