"""Times in their spellings, and networks as they are kept."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spark_geostat as sg
from tests.time.obvious import METRIC, network, samples_of

FIRST, SECOND = "2021-03-04", "2021-03-14"


def times_of(texts, **options):
    return sg.Samples([[0, 0]] * len(texts), range(len(texts)), time=texts, **options).times


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        *(
            (texts, [FIRST, SECOND])
            for texts in (
                ["2021-03-04", "2021-03-14"],
                ["2021/3/4", "2021/3/14"],
                ["04.03.2021", "14.03.2021"],
                ["3/4/2021", "3/14/2021"],
                ["4 March 2021", "14-Mar-2021"],
                ["Mar 4, 2021", "Sunday, March 14th 2021"],
                [20210304, 20210314],
                ["2021-03-03 24:00", "2021-03-14T00:00:00"],
                ["2021-03-04T01:00+01:00", "2021-03-13T19:00:00-05:00"],
                ["2021-03-04 01:00 CET", "2021-03-14 00:00 UTC"],
                ["2021-03-04 02:00 UTC+2", "2021-03-14T00:00Z"],
                pd.to_datetime([FIRST, SECOND]).tz_localize("UTC").tz_convert("Asia/Tokyo"),
                [each.date() for each in pd.to_datetime([FIRST, SECOND])],
            )
        ),
        (["2021-03", "2021-04"], ["2021-03-01", "2021-04-01"]),
        ([202112, 202201], ["2021-12-01", "2022-01-01"]),
        ([2021030406, 2021030424], ["2021-03-04T06", "2021-03-05"]),
        (["3/14/2021 6:30 PM", "3/4/2021 12:00 AM"], ["2021-03-14T18:30", FIRST]),
    ],
)
def test_spellings_of_dates(texts, expected):
    np.testing.assert_array_equal(times_of(texts), np.array(expected, "datetime64[ms]"))


@pytest.mark.parametrize(
    ("texts", "spelling", "expected"),
    [
        (["04/03/2021", "05/03/2021"], "day-first", [FIRST, "2021-03-05"]),
        (["04/03/2021", "05/03/2021"], "month-first", ["2021-04-03", "2021-05-03"]),
        (["21-03-04", "21-03-14"], "year-first", [FIRST, SECOND]),
        (["2021 063", "2021 073"], "%Y %j", [FIRST, SECOND]),
        ([24, 264], "hours since 2021-03-03", [FIRST, SECOND]),
    ],
)
def test_a_stated_spelling(texts, spelling, expected):
    found = times_of(texts, time_format=spelling)
    np.testing.assert_array_equal(found, np.array(expected, "datetime64[ms]"))


def test_numbers_stay_numbers():
    assert times_of([1990, 2000.5]).tolist() == [1990, 2000.5]
    assert times_of([20210304, 20210314], time_format="number").tolist() == [20210304, 20210314]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["04/03/2021", "05/03/2021"], "cannot be told apart.*--time-format day-first"),
        (["21/03/04", "21/03/14"], "cannot be told apart"),
        (["14/03/2021", "03/14/2021"], "different orders"),
        (["2021-03-04", "2021-02-30"], "'2021-02-30' is not a date"),
        (["2021-03-04", "soon"], "'soon' is not a date"),
        (["2021-03-04", "2021-14-03"], "is not a date"),
        (["2021-03-04", "17"], "'17'"),
        (["06:00", "07:00"], "has no year"),
        (["2021-03-04T00:00Z", "2021-03-05"], "some times state a zone"),
        (["2021-03-04 00:00 IST", "2021-03-05 00:00 IST"], "unknown zone"),
    ],
)
def test_doubtful_dates_are_refused(texts, message):
    with pytest.raises(sg.InputError, match=message):
        times_of(texts)


def test_only_rows_of_one_place_and_time_are_merged():
    with pytest.warns(sg.GeostatWarning):
        found = sg.Samples([[0, 0]] * 5, [1, 2, 6, 7, 8], time=[0.1, 0.1, 0.1, 0.2, None])
    assert (found.values.tolist(), found.times.tolist()) == ([3, 7], [0.1, 0.2])
    assert (found.merged, found.dropped) == (2, 1)


def write_layout(frame, layout):
    """Write a network as it may be kept, and return the options that read it."""
    stations = frame.groupby("station").first()[["x", "y"]]
    wide = frame.pivot(index="date", columns="station", values="v")
    stations.to_csv("stations.csv")
    if layout in ("csv", "parquet", "xlsx"):
        getattr(frame, {"xlsx": "to_excel"}.get(layout, f"to_{layout}"))(f"s.{layout}", index=False)
        return f"s.{layout}"
    if layout in ("wide", "listed"):
        (wide if layout == "wide" else frame.set_index("date")[["station", "v"]]).to_csv("s.csv")
        return "s.csv --collar-table stations.csv"
    rows, places = frame.sort_values("station"), {k: ("n", stations[k]) for k in "xy"}
    places["station"] = ("n", stations.index.to_numpy(str), {"cf_role": "timeseries_id"})
    if layout == "orthogonal":
        data = {"v": (("n", "date"), wide.to_numpy().T), "date": wide.index.to_numpy()}
    elif layout == "incomplete":
        rows = rows.assign(obs=rows.groupby("station").cumcount())
        own = {k: rows.pivot(index="station", columns="obs", values=k) for k in ("v", "date")}
        data = {k: (("n", "obs"), each.to_numpy()) for k, each in own.items()}
    else:
        rows = rows if layout == "contiguous" else frame
        data = {k: ("obs", rows[k].to_numpy()) for k in ("v", "date")}
        data["link"] = ("n", rows.groupby("station").size(), {"sample_dimension": "obs"})
        if layout == "indexed":
            index = stations.index.get_indexer(rows.station)
            data["link"] = ("obs", index, {"instance_dimension": "n"})
    xr.Dataset(data, places, {"featureType": "timeSeries"}).to_netcdf("s.nc")
    return "s.nc"


@pytest.mark.parametrize(
    "layout",
    [
        "csv",
        "parquet",
        "xlsx",
        "wide",
        "listed",
        "orthogonal",
        "incomplete",
        "contiguous",
        "indexed",
    ],
)
def test_every_layout_gives_the_same_validation(cli, layout):
    frame = network()
    source = write_layout(frame, layout)
    cli(f"validate {source} --value v --time date --model '{METRIC}' --out o.csv")
    found = pd.read_csv("o.csv", parse_dates=["date"]).set_index(["station", "date"])
    expected = sg.validate(samples_of(frame), METRIC).estimate
    rows = list(zip(frame.station, frame.date, strict=True))
    assert len(found) == len(frame)
    np.testing.assert_allclose(found.estimate[rows], expected)


@pytest.mark.parametrize("layout", ["orthogonal", "contiguous"])
def test_a_station_file_as_targets_keeps_names_and_times(cli, layout):
    frame = network()
    write_layout(frame, layout)
    cli(f"krige s.nc --value v --time date --model '{METRIC}' --targets s.nc --out o.csv")
    found = pd.read_csv("o.csv", parse_dates=["date"])
    assert len(found) == len(sg.read_table("s.nc")) + (120 - len(frame)) * (layout == "orthogonal")
    both = frame.merge(found, on=["station", "date"], validate="1:1")
    np.testing.assert_allclose(both.estimate, frame.v)


@pytest.mark.parametrize("layout", ["wide", "listed"])
def test_a_table_without_places_is_its_own_target(cli, layout):
    frame = network().assign(station=lambda own: own.station.str[1:].astype(int) + 100)
    source = write_layout(frame, layout)
    cli(f"krige {source} --value v --time date --model '{METRIC}' --targets s.csv --out o.csv")
    found = pd.read_csv("o.csv", parse_dates=["date"])
    assert len(found) == (120 if layout == "wide" else len(frame)) and found.estimate.notna().all()
    np.testing.assert_allclose(frame.merge(found, on=["station", "date"]).estimate, frame.v)


def test_a_station_file_with_one_variable_needs_no_name_for_it(cli):
    write_layout(network(), "orthogonal")
    assert "value = v" in cli("idw s.nc --time date --cell 50 --out o.csv")
    assert "value = v" in cli("idw s.nc --layer date=2021-03-02 --cell 50 --out o.csv")


def test_a_calendar_of_360_days_is_kept(cli):
    dates = xr.date_range("2001-02-28", periods=4, calendar="360_day", use_cftime=True)
    values, places = np.arange(12.0).reshape(4, 3), {"x": ("n", [0, 9, 5]), "y": ("n", [0, 0, 9])}
    xr.Dataset({"v": (("time", "n"), values)}, {"time": dates, **places}).to_netcdf("s.nc")
    job = f"krige s.nc --value v --time time --model '{METRIC}'"
    cli(f"{job} --bounds -1,-1,1,1 --cell 2 --times 2001-02-29,2001-03-01 --out o.nc --out o.csv")
    cube = xr.load_dataset("o.nc")
    assert list(cube.time.values) == list(dates[1:])
    np.testing.assert_allclose(cube.estimate.values.ravel(), values[1:, 0])
    assert pd.read_csv("o.csv").time.tolist() == ["2001-02-29", "2001-02-30", "2001-03-01"]


@pytest.mark.parametrize(
    ("steps", "times", "expected"),
    [
        (["2021-01-01", "2021-01-08"], "2021-01-08,2021-01-22", ["01-08", "01-15", "01-22"]),
        (["2021-01", "2021-02", "2021-03"], "2021-03,2021-05", ["03-01", "04-01", "05-01"]),
        (["2021-01", "2021-02"], "2021-01-31,2021-04-01,1month", ["01-31", "02-28", "03-31"]),
        (["2021-01", "2021-02"], "2021-01-01,2021-01-02,16h", ["01-01", "01-01T16"]),
        (["2021-01-01", "2021-01-08"], "2021-01-05", ["01-05"]),
        (["2021-01-31", "2021-02-28"], "2021-02-28,2021-04-30", ["02-28", "03-31", "04-30"]),
        (["2021-01-31", "2021-02-28"], "2021-04-30,2021-05-31,1month", ["04-30", "05-31"]),
        (
            ["2021-01-16", "2021-02-15", "2021-03-16"],
            "2021-02,2021-04",
            ["02-15", "03-16", "04-16"],
        ),
        (
            ["2021-01-01 07:00", "2021-01-02 07:00"],
            "2021-01-02,2021-01-03",
            ["01-02T07", "01-03T07"],
        ),
        (["2021-01-01 00:00", "2021-01-01 08:00"], "2021-01-02", ["01-02", "01-02T08", "01-02T16"]),
        (
            ["2021-01-01", "2021-01-02"],
            pd.to_datetime(["2021-01-02", "2021-01-05"]),
            ["01-02", "01-05"],
        ),
    ],
)
def test_the_times_that_are_wanted(steps, times, expected):
    samples = sg.Samples([[n, 0] for n in range(len(steps))], range(len(steps)), time=steps)
    found = sg.krige(samples, [[0, 0]], METRIC, times=times).times
    np.testing.assert_array_equal(found, np.array([f"2021-{e}" for e in expected], "M8[ms]"))


def test_the_samples_command_writes_the_times(cli):
    frame = network()
    frame.to_csv("s.csv", index=False)
    assert "2021-03-01 to 2021-03-10" in cli("samples s.csv --value v --time date --out o.csv")
    found = pd.read_csv("o.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(found[frame.columns], frame, check_dtype=False)
