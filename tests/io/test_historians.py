"""Exports as historians write them: their layouts, flags, sentinels, times and statuses."""

import pickle
import warnings
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import sepy

pytestmark = pytest.mark.filterwarnings("ignore::sepy.SepyWarning")

NET = sepy.cases.three_bus()
TAGS = pd.DataFrame(
    [
        ("N.V", "V", 1, None, 0.004, "pu", None),
        ("N_S.MW", "P", 1, 2, 1.0, "MW", None),
        ("S.LOAD", "P", 3, None, 2.0, "MW", -1),
    ],
    columns=["tag", "kind", "bus", "to", "sigma", "unit", "scale"],
)
NOON = datetime(2024, 3, 13, 12)
LONG = """TagName,TimeStamp,Value,Quality
N.V,13-Mar-24 12:00:00,1.04,Good
N_S.MW,13-Mar-24 12:00:00,71.5,Good
S.LOAD,13-Mar-24 12:00:00,120,Good
N.V,13-Mar-24 12:15:00,1.05,Good
N_S.MW,13-Mar-24 12:15:00,0,Bad
S.LOAD,13-Mar-24 12:15:00,121,Good
"""
WIDE = """Timestamp,N.V,N_S.MW,S.LOAD
2024-03-13 12:00,1.04,71.5,120
2024-03-13 12:15,1.05,I/O Timeout,121
"""
HEADER, *ROWS = LONG.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(text, tags=TAGS, **options):
        (tmp_path / "day.csv").write_text(text, encoding="utf-8")
        return sepy.read_series(tmp_path / "day.csv", NET, tags=tags, **options)

    return read


def assert_the_day(series):
    assert list(series) == [NOON, NOON + timedelta(minutes=15)]
    first, second = series.values()
    assert first.labels == ("V(1)", "P(1-2)", "P(3)")
    assert first.values == pytest.approx([1.04, 0.715, -1.2])
    assert first.sigmas == pytest.approx([0.004, 0.01, 0.02])
    assert second.labels == ("V(1)", "P(3)") and second["S.LOAD"] == pytest.approx(-1.21)
    assert second.left_out == {"P(1-2)": "flagged"}


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        HEADER + "".join(sorted(ROWS)),
        HEADER + "".join(ROWS[::-1]),
        LONG + LONG,
        "[Data]\n" + LONG.replace("N.V", r"\\PI01\n.v"),
        LONG.replace(",", ";").replace("1.0", "1,0").replace("71.5", "71,5"),
        WIDE,
        WIDE.replace("Timestamp", ""),
        WIDE.replace("LOAD\n", "LOAD\n,pu,MW,MW\n"),
        WIDE.replace("Timestamp", "Date,Time").replace("13 12", "13,12"),
        WIDE.replace("I/O Timeout", "[-11059] No Good Data For Calculation"),
        "time,N.V,N_S.MW,N_S.MW.Quality,S.LOAD\n45364.5,1.04,71.5,192,120\n45364.51042,1.05,0,24,121",
        "time,N.V,status,N_S.MW,status,S.LOAD,status\n"
        "3/13/24 12:00 PM,1.04,OK,71.5,OK,120,OK\n3/13/24 12:15 PM,1.05,OK,9,UNRELIABLE,121,OK",
    ],
    ids=range(13),
)
def test_every_layout_gives_the_same_day(read, text):
    assert_the_day(read(text))


def test_a_dataframe_and_a_workbook(tmp_path):
    values = {"N.V": [1.04, 1.05], "N_S.MW": [71.5, "Bad Input"], "S.LOAD": [120, 121]}
    frame = pd.DataFrame(values, pd.date_range(NOON, periods=2, freq="15min"))
    series = sepy.read_series(frame, NET, tags=TAGS)
    assert_the_day(series)
    assert_the_day(pickle.loads(pickle.dumps(series)))
    frame.reindex(columns=[*range(500), *frame]).to_excel(tmp_path / "day.xlsx")
    assert_the_day(sepy.read_series(tmp_path / "day.xlsx", NET, tags=TAGS))


def flagged(column, flags):
    """Which of three voltages are left out, in one scan and in a series, and the warnings."""
    table = pd.DataFrame({"kind": "V", "bus": [1, 2, 3], "value": 1, "sigma": 0.1, column: flags})
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        scan = sepy.read_measurements(table, NET)
    assert sepy.read_series(table.assign(time=0), NET)[0].labels == scan.labels
    return {1, 2, 3} - set(scan.plan.buses), " ".join(str(w.message) for w in heard)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("quality", "good", "invalid"),
        ("Quality", "Good, Non-specific", "Uncertain: Last Usable Value"),
        ("StatusCode", "GoodLocalOverride", "BadNoCommunication"),
        ("DataQuality", "valid", "not valid"),
        ("flag", None, "IV"),
        ("status", "OK", "MANUAL"),
        ("OPCQuality", 192, 0),
        ("quality", 216, 68),
        ("quality", "0x00000000", "0x808C0000"),
        ("IsGood", True, False),
        ("Questionable", False, True),
    ],
)
def test_the_usual_flags(column, good, bad):
    gone, said = flagged(column, [bad, good, bad])
    assert gone == {1, 3} and "V(1)" in said and "not known" not in said


@pytest.mark.parametrize(
    ("flags", "gone", "named"),
    [(["good", "Z9", "good"], {2}, "'Z9'"), ([0, 0, 16], {3}, "'16'"), (list("xxz"), set(), "'z'")],
)
def test_an_unknown_flag_is_named(flags, gone, named):
    found, said = flagged("quality", flags)
    assert found == gone and named in said


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        *(("1.05", code, "sentinel") for code in ("-9999", "32767", "3.4e38", "-999.9")),
        *(("121", code, "sentinel") for code in ("-9999", "99999", "-32768")),
        ("1.05", "888", "impossible"),
        ("121", "", "missing"),
        ("121", "1.2.1", "unreadable"),
        ("121\n", "121\n2024-03-13 12:15,1.05,I/O Timeout,122\n", "contradictory"),
    ],
)
def test_one_bad_point_costs_that_point(read, old, new, reason):
    with pytest.warns(sepy.SepyWarning, match=f"1 as {reason}"):
        first, second = read(WIDE.replace(old, new)).values()
    assert len(first) == 3 and len(second) == 1 and reason in second.left_out.values()


def test_a_sentinel_in_one_scan():
    table = pd.DataFrame({"kind": "V", "bus": [1, 2], "value": [1, -9999], "sigma": 0.1})
    with pytest.warns(sepy.SepyWarning, match=r"-9999: V\(2\)"):
        assert sepy.read_measurements(table, NET).labels == ("V(1)",)


def test_a_true_value_may_pass_through_a_sentinel(read):
    tags = TAGS.assign(unit=["pu", "kW", "kW"])
    assert all(map(len, read("t,S.LOAD\n0,9990\n1,9999\n2,10020", tags).values()))


@pytest.mark.parametrize(
    ("text", "tags", "message"),
    [
        (LONG, None, "what each tag measures"),
        (LONG, TAGS.assign(tag=list("abc")), "None of its tags"),
        (LONG, TAGS.assign(tag="N.V"), "listed twice"),
        (LONG, TAGS.assign(bus=[1, 1, 9]), "table of tags: Row 2.*no bus 9"),
        (WIDE.replace(",1.0", ",23"), TAGS, "column 'N.V'.*kV.*table of tags"),
        ("time,tag,value,uom\n0,N_S.MW,71,kW", TAGS, "in kW, but in MW"),
        ("time,N.V,time,S.LOAD\n0,1,0,120", TAGS, "its own column of times"),
        (WIDE + "Timestamp,S.LOAD,N.V,N_S.MW", TAGS, "second header"),
        (WIDE.replace("Timestamp", "when"), TAGS, "no column 'time'"),
        (WIDE.replace("1.04", '"1.04'), TAGS, "Row 2.*quotation mark"),
    ],
    ids=range(10),
)
def test_a_refusal_names_its_cause(read, text, tags, message):
    with pytest.raises(sepy.InputError, match=message):
        read(text, tags)


def test_tags_that_only_one_table_has_are_named(read):
    with pytest.warns(sepy.SepyWarning) as heard:
        read(WIDE.replace("S.LOAD", "S.LAOD"))
    said = " ".join(str(w.message) for w in heard)
    assert "lacks them: 'S.LAOD'" in said and "at any time for S.LOAD" in said


def keys(times, **options):
    """The times that are read, after checking that the rows have kept their order."""
    values = 1 + np.arange(len(times)) / 1000
    table = pd.DataFrame({"time": times, "N.V": values, "S.LOAD": values})
    series = sepy.read_series(table, NET, tags=TAGS, **options)
    assert [scan["V(1)"] for scan in series.values()] == values.tolist()
    return list(series)


@pytest.mark.parametrize(
    ("before", "after", "options"),
    [
        ("01-Mar-24 23:55:00", "02-MAR-24 00:00:00", {}),
        ("Fri, 1 March 2024 23:55", "Sat, 2 March 2024 00:00", {}),
        ("Mar 1, 2024 11:55 PM", "Mar 2, 2024 12:00 AM", {}),
        ("01MAR2024:23:55:00", "02MAR2024:00:00:00", {}),
        ("03-01-2024 23:55", "03-02-2024 00:00", {}),
        ("01-03-2024 23:55", "02-03-2024 00:00", {}),
        ("01.03.24 23:55", "01.03.24 24:00", {}),
        ("24-03-01 23:55", "24-03-02 00:00", {}),
        ("2024/03/01 23:55", "2024/03/02 00:00", {}),
        ("01/03/24 23:55", "02/03/24 00:00", {"dayfirst": True}),
        ("03/01/24 23:55", "03/01/24 24:00", {"dayfirst": False}),
        (45352.99653, 45353, {}),
        ("45352 23:55", "45353 0", {}),
    ],
)
def test_dates_through_midnight(before, after, options):
    assert keys([before, after], **options) == [datetime(2024, 3, 1, 23, 55), datetime(2024, 3, 2)]


def test_dayfirst_settles_a_doubt_and_never_overrules_the_dates():
    with pytest.warns(sepy.SepyWarning, match="as 2024-02-01.*dayfirst"):
        keys(["01/02/2024 10:00"])
    assert keys(["01/02/2024", "02/02/2024"], dayfirst=False)[0].month == 1
    with pytest.raises(sepy.InputError, match="cannot have the day first"):
        keys(["03/13/2024"], dayfirst=True)


def test_clock_times_pass_midnight_only_where_the_order_shows_it(read):
    hours = range(6, 31)
    assert keys([f"{h % 24}:00" for h in hours]) == [timedelta(hours=h) for h in hours]
    rows = (f"{h % 24}:00,{tag},1\n" for tag in ("N.V", "S.LOAD") for h in hours[:-1])
    with pytest.raises(sepy.InputError, match="midnight"):
        read("time,tag,value\n" + "".join(rows))


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("first", ["2024-10-26 23:00", "2024-03-30 23:00"])
def test_summer_time(read, first, minutes):
    moments = pd.date_range(first, periods=4 * 60 // minutes, freq=f"{minutes}min", tz=UTC)
    local = moments.tz_convert("Europe/Berlin")
    for layout in ("%d.%m.%Y %H:%M %Z", "%d-%b-%y %H:%M:%S %z"):
        assert keys(local.strftime(layout)) == list(moments)
    plain = local.strftime("%Y-%m-%d %H:%M")
    assert keys(plain, timezone="Europe/Berlin") == list(moments)
    rows = (f"{t},{tag},1.{k:03}\n" for tag in ("N.V", "S.LOAD") for k, t in enumerate(plain))
    by_tag = read("time,tag,value\n" + "".join(rows), timezone="Europe/Berlin")
    assert list(by_tag) == list(moments)
    assert np.all(np.diff([scan["P(3)"] for scan in by_tag.values()]) < 0)
    if plain.has_duplicates:
        table = pd.DataFrame({"time": plain, "kind": "V", "bus": 1, "value": 1, "sigma": 0.1})
        for attempt in (lambda: keys(plain), lambda: sepy.read_series(table, NET)):
            with pytest.raises(sepy.InputError, match="two scans.*summer time"):
                attempt()


@pytest.mark.parametrize(
    ("times", "note"), [([1, 3, 2, 4], "2 follows 3"), ([3, 2, 1], "newest rows come first")]
)
def test_no_series_is_reordered_in_silence(times, note):
    with pytest.warns(sepy.SepyWarning, match=note):
        series = sepy.read_series(pd.DataFrame({"time": times, "N.V": 1}), NET, tags=TAGS)
    assert list(series) == sorted(times)


def test_tags_with_time_stamps_of_their_own(read):
    text = LONG.replace("12:00:00,71", "11:59:58,71").replace("12:15:00,121", "12:15:03,121")
    assert_the_day(read(text + "S.LOAD,13-Mar-24 12:19:00,500,Good", interval=900))


def test_a_status_holds_from_its_time_on_and_either_breaker_opens_a_line(read):
    breakers = pd.DataFrame({"tag": ["CB1", "CB2"], "kind": "status", "bus": [1, 2], "to": [2, 1]})
    tags = pd.concat([TAGS, breakers])
    text = "t,tag,value\n0,CB1,1\n0,N.V,1\n5,CB2,OPEN\n10,N.V,1\n20,N.V,1\n30,CB2,1\n30,N.V,1"
    closed = {time: scan.statuses["1-2"] for time, scan in read(text, tags).items()}
    assert closed == {0: True, 10: False, 20: False, 30: True}
    with pytest.raises(sepy.InputError, match="double point"):
        read(text.replace("OPEN", "2"), tags)


def test_without_tags_a_second_meter_keeps_its_place():
    rows = {"kind": "V", "bus": [1, 2, 1], "value": [1.01, 1.02, 1.03], "sigma": 0.1, "time": 0}
    (scan,) = sepy.read_series(pd.DataFrame(rows), NET).values()
    assert scan.labels == ("V(1)", "V(2)", "V(1)[2]") and list(scan.values) == rows["value"]
