"""Generated from the table of routes: on every route, each feature works or is refused by name.

A feature works if it changes the result, and the result is that of the route in memory, which the
other tests compare with outside references.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from spark_geostat.base import limits
from spark_geostat.options import routes
from spark_geostat.options.routes import FEATURES, Route
from tests.obvious import scattered

TEXT = "nugget(0.1) + exponential(1, 30)"
SMOOTH = "gaussian(1, 10)"
JOINT = "nugget([[0.1, 0], [0, 0.1]]) + exponential([[1, 0.8], [0.8, 1]], 30)"
CHAIN = sg.MarkovModel("AB", dict.fromkeys("xy", ((-0.1, 0.1), (0.1, -0.1))))
GRID = sg.Grid.from_bounds((0, 0, 100, 100), 10)  # so that many cells hold no sample
BASE = {
    "krige": {"model": TEXT, "neighbors": 8},
    "fit": {"family": "exponential"},
    "simulate": {"model": TEXT, "seed": 1, "path": "tiled", "neighbors": 4},
    "predict-markov": {"model": CHAIN},
    "simulate-markov": {"model": CHAIN, "seed": 1, "path": "tiled"},
    "validate": {"model": TEXT},
}
ALL = {"neighbors": "all"}


class Example(NamedTuple):
    """`changes` is false for a feature that says how to compute, and not what."""

    command: str
    options: dict
    changes: bool = True
    secondary: bool = False
    at_targets: bool = False
    count: int = 60
    limits: bool = False


def krige(changes=True, **options):
    return Example("krige", options, changes)


EXAMPLES = {
    "--mean": krige(mean=9),
    "--trend": krige(trend="linear"),
    "--drift": krige(drift="d"),
    "--error": krige(error=0.5),
    "--floor": krige(floor=10),
    "--ceiling": krige(ceiling=10),
    "--block": krige(block=20),
    "--quantiles": krige(quantiles=0.9),
    "--thresholds": krige(thresholds=10),
    "--secondary": Example("krige", {"model": JOINT}, secondary=True),
    "--neighbors": krige(neighbors=3),
    "--radius": krige(radius=15),
    "--sectors": krige(sectors=4),
    "--ellipsoid": krige(ellipsoid="azimuth=40, ratio=0.2"),
    "--min-neighbors": krige(radius=15, min_neighbors=5),
    (routes.COLLOCATED, "krige"): Example("krige", {"model": JOINT}, True, True, True),
    (routes.COLLOCATED, "simulate"): Example("simulate", {"model": JOINT}, True, True, True),
    ("--transform log", "krige"): krige(transform="log"),
    ("--transform log", "variogram"): Example("variogram", {"transform": "log"}),
    ("--transform normal-score", "krige"): krige(transform="normal-score"),
    "--solver": krige(solver="iterative", **ALL),
    "--inverse": krige(False, inverse="saved", **ALL),
    "--save-inverse": krige(False, save_inverse="new", **ALL),
    "--tile-size": krige(False, tile_size=32, engine="spark", **ALL),
    ("--checkpoint", "krige"): krige(False, checkpoint="tiles", tile_size=None, **ALL),
    ("--checkpoint", "simulate"): Example("simulate", {"checkpoint": "drawn"}, False),
    (routes.ALL_OF_MANY, "idw"): Example("idw", ALL, count=1_001),
    ("--transform normal-score", "variogram"): Example("variogram", {"transform": "normal-score"}),
    "--merge": krige(merge=20),
    ("--method simulation", "validate"): Example(
        "validate", {"method": "simulation", "folds": 2, "realizations": 20}
    ),
    ("--refit", "validate"): Example("validate", {"model": "auto", "refit": True, "folds": 2}),
    ("--hold-out sites", "validate"): Example(
        "validate", {"model": JOINT, "hold_out": "sites"}, secondary=True
    ),
    routes.GLOBAL_TREND: krige(trend="linear", trend_scope="global"),
    routes.NO_NUGGET: krige(model=SMOOTH),
    "--by": krige(False, by="day"),
    "--domain": Example("krige", {"domain": "side"}),
    routes.DETECTION_LIMITS: Example("krige", {}, limits=True),
    routes.DIRECTIONS: Example("variogram", {"azimuth": [0, 90]}),
    ("--azimuth", "fit"): Example("fit", {"azimuth": 30}),
    "--engine local": krige(False, engine="local"),
    "validate": Example("validate", {}, False),
    "strata": Example("strata", {"direction": "x"}, False),
    "transiogram": Example("transiogram", {"direction": "x"}, False),
    "fit-markov": Example("fit-markov", {}, False),
    "predict-markov": Example("predict-markov", {}, False),
    "simulate": Example("simulate", {}, False),
    "simulate-markov": Example("simulate-markov", {}, False),
    "--path independent": Example("simulate", {"path": "independent"}),
    "--path shared": Example("simulate", {"path": "shared"}),
    "--conditioning kriging": Example("simulate", {"conditioning": "kriging"}),
    routes.ZONE_COLUMN: Example("simulate", {"zones": "day"}, count=120),
}
"""The features of the library."""

IN_FILES = {
    routes.RASTER_SECONDARY: f"krige s.csv --value v --secondary g.tif --model '{JOINT}' --cell 25",
    routes.DISTANCE_MASK: "idw s.csv --value v --cell 25 --mask 9",
    routes.SINGLE_FILE: "idw s.csv --value v --cell 25 --out o.tif",
    "--layer": "variogram s.csv --value v --layer Sheet1",
    "--depth": "variogram s.csv --value v --depth b",
    "--top": "variogram s.csv --value v --top top --bottom bottom",
    "--collar-table": "variogram s.csv --value v --collar-table s.csv",
    "--indicators": "simulate-markov s.csv --indicators --path tiled --cell 25",
    "--recode": "simulate-markov s.csv --value hole --recode s.csv --path tiled --cell 25",
    ("--totals", "krige"): f"krige s.csv --value v --model '{TEXT}' --cell 25 --totals t.csv",
    routes.HEMISPHERES: "variogram gps.csv --value v",
    routes.TIME_UNKRIGED: "variogram s.csv --value v --time hole",
    routes.RASTER_IN_TIME: "krige s.csv --value v --time hole --drift g.tif --cell 25",
    routes.CATEGORY_VALIDATION: "validate s.csv --value top --categorical",
    routes.ON_SURFACE: "idw s.csv --value v --z b=g.tif --cell 25",
    "--follow": "variogram s.csv --value v --z b --follow g.tif",
    "--cap": "variogram s.csv --value v --cap 10",
    "--unsampled": "variogram s.csv --value v --unsampled 0",
    "--leave-out": "variogram s.csv --value v --leave-out s.csv",
    "--hole": "variogram s.csv --value v --hole hole",
    "--downhole": "variogram s.csv --value v --z b --downhole",
    "--geometry": "variogram s.csv --value v --geometry nx=2",
}
"""The features of files, whose effects are tested in tests/io."""

ON_EXECUTORS = {
    routes.RASTER_DRIFT: f"krige s.csv --value v --drift g.tif --model '{TEXT}' --cell 25",
    "--to-crs": "idw s.csv --value v --cell 25 --crs EPSG:32632 --to-crs EPSG:25832",
    "--time": f"krige s.csv --value v --time day --model '{TEXT}' --cell 25",
    routes.OTHER_CRS: "idw s.csv --value v --crs EPSG:32632 --like other.tif",
}
"""The features of files that partitioned samples have too."""

NOT_IN_TIME = {
    "spline": "spline",
    "--method spline": "validate --method spline",
    "variogram-map": "variogram-map",
    "--path tiled": "simulate --path tiled",
    "--conditioning sequential": "simulate --conditioning sequential",
    "--zones": "simulate --zones auto",
    "--diagnostics": "simulate --diagnostics d.png",
    ("--method least-squares", "fit"): "fit --method least-squares",
    ("--max-lag", "fit"): "fit --max-lag 9",
    ("--bins", "fit"): "fit --bins 9",
}
"""The features that only a job with time lacks."""
IN_TIME = {text: f"{text[:-1]}, time_range=3)" for text in (TEXT, SMOOTH)}


def key(feature):
    return (feature.name, feature.commands[0]) if feature.commands else feature.name


def table(count=60, categories=False):
    coords, values = scattered(count)
    frame = pd.DataFrame({"x": coords[:, 0], "y": coords[:, 1], "v": 10 + values - values.mean()})
    if categories:
        x, y = np.divmod(np.arange(count * 5.0), 15)
        frame = pd.DataFrame({"x": 5 * x, "y": 5 * y, "v": np.where((x + y) // 3 % 2, "A", "B")})
    return frame.assign(
        b=np.cos(frame.x / 9) + 2, d=np.sin(frame.y / 20), day=1.0, side=frame.x // 50
    )


def outcome(example, route, spark):
    """The numbers of an example's result, in an order that the route does not affect."""
    categories = "markov" in example.command or example.command in ("strata", "transiogram")
    frame, options = table(example.count, categories), BASE.get(example.command, {})
    options = options | example.options | ({"by": "day"} if route is Route.GROUPS else {})
    if route is Route.TIME:
        frame = frame.assign(day=np.arange(len(frame)) % 2)
        if "solver" in options:  # which needs stations
            frame = pd.concat([frame.assign(day=0), frame.assign(day=1, v=frame.v + frame.d)])
        if model := options.get("model"):
            options["model"] = IN_TIME.get(str(model), model)
        if "path" in options:  # the first realization is the same on both paths
            options |= {"path": example.options.get("path", "shared"), "realizations": 2}
    if example.limits:
        frame["v"] = [f"<{9.5}" if each < 9.5 else repr(each) for each in frame.v]
    if route is Route.CONNECT:
        options = {"engine": spark} | {k: v for k, v in options.items() if v != "spark"}
    samples = sg.Samples.from_frame(
        spark.createDataFrame(frame) if route is Route.PARTITIONED else frame,
        "v",
        time="day" if route is Route.TIME else None,
        columns=["d", "day", "side"],
        secondary=["b"] * example.secondary,
        partitioned=route is Route.PARTITIONED,
        categorical=categories,
    )
    columns = {"d": np.sin(GRID.coords()[:, 1] / 20), "side": GRID.coords()[:, 0] // 50}
    columns |= {"b": np.cos(GRID.coords()[:, 0] / 9) + 2} if example.at_targets else {}
    targets = GRID.with_columns({name: c.reshape(GRID.shape) for name, c in columns.items()})
    if route is Route.SPARK_TARGETS:
        points = pd.DataFrame(GRID.coords(), columns=["x", "y"])
        targets = spark.createDataFrame(points.assign(**columns))
    has_targets = example.command.startswith(("krige", "idw", "simulate", "predict"))
    function = getattr(sg, example.command.replace("-", "_"))
    result = function(samples, *[targets] * has_targets, **options)
    if example.command == "fit":
        model = next(iter(result.values())) if isinstance(result, dict) else result
        return model.gamma([5.0, 0, 20], [0, 5.0, 20])
    if isinstance(result, sg.MarkovModel):
        return result.rates["x"]
    found = result.to_pandas().drop(columns=["d", "b", "day", "side"], errors="ignore")
    return (found.sort_values(["y", "x"]) if "x" in found else found).select_dtypes("number").values


def cases():
    for feature in FEATURES:
        if not (example := EXAMPLES.get(key(feature))):
            continue
        for route in list(Route)[1:]:
            takes_by = "markov" not in example.command and example.command in (*BASE, "variogram")
            has_targets = example.command.startswith(("krige", "idw", "simulate", "predict"))
            if (route is Route.GROUPS and not takes_by) or (
                route is Route.SPARK_TARGETS and not has_targets
            ):
                continue
            if route is Route.CONNECT and route not in feature.lacking:
                continue  # tests/engines/test_connect.py reruns the tests of all that works there
            marks = [pytest.mark.connect] * (route is Route.CONNECT)
            yield pytest.param(feature, route, marks=marks, id=f"{key(feature)}-{route.name}")


def test_every_feature_has_an_example():
    assert {*map(key, FEATURES)} == {
        *EXAMPLES,
        *IN_FILES,
        *ON_EXECUTORS,
        *NOT_IN_TIME,
        routes.SPREAD_REALIZATION,
    }


@pytest.mark.parametrize(("feature", "route"), list(cases()))
def test_a_feature_works_or_is_refused_by_name(feature, route, spark, request, cli):
    example = EXAMPLES[key(feature)]
    if (route is Route.CONNECT) != request.config.getoption("connect", False):
        pytest.skip("is run by test_under_spark_connect")
    if "inverse" in example.options:
        outcome(krige(save_inverse="saved", **ALL), Route.MEMORY, spark)
    lacking = [
        each.name
        for each in FEATURES
        if each.name in (feature.name, example.command)
        and route in each.lacking
        and (each == feature or not each.commands)
    ]
    if lacking and route is Route.TIME:  # where the option is refused in all its forms
        lacking += ["--secondary"] * example.secondary + ["--zones"] * ("zones" in example.options)
    if lacking:
        with pytest.raises(sg.InputError, match="|".join(map(re.escape, lacking))):
            outcome(example, route, spark)
        return
    found = outcome(example, route, spark)
    is_other_job = route in (Route.GROUPS, Route.TIME)  # tests/time has the values with time
    plain = outcome(Example(example.command, {}), route, spark) if is_other_job else None
    if route is not Route.TIME and not (is_other_job and example.command.startswith("simulate")):
        np.testing.assert_allclose(found, outcome(example, Route.MEMORY, spark), rtol=1e-7)
    is_default = route is Route.TIME and feature.name in ("--path shared", "--conditioning kriging")
    if example.changes and is_other_job and not is_default:
        assert found.shape != plain.shape or not np.allclose(found, plain, equal_nan=True)


@pytest.mark.connect
def test_connect_spreads_no_realization_unless_it_was_only_chosen(spark, request, monkeypatch):
    if not request.config.getoption("connect", False):
        pytest.skip("is run by test_under_spark_connect")
    from spark_geostat.engines import choice

    monkeypatch.setattr("spark_geostat.run.ensembles.LARGEST_TASK", 4)
    expected = sg.simulate(None, GRID, **BASE["simulate"], engine="local").values
    with pytest.raises(sg.InputError, match=routes.SPREAD_REALIZATION):
        sg.simulate(None, GRID, **BASE["simulate"], engine=spark)
    monkeypatch.setattr(choice, "plan_engines", lambda *_: choice.Plan(9, 1, 1, 2, None, True, ""))
    np.testing.assert_array_equal(sg.simulate(None, GRID, **BASE["simulate"]).values, expected)


@pytest.fixture
def files(cli):
    frame = table().assign(top=0, bottom=2, hole=range(60), p_a=0.5, p_b=0.5)
    frame.to_csv("s.csv", index=False)
    frame.assign(lat=frame.y / 9, ns="S", lon=frame.x)[["lat", "ns", "lon", "v"]].to_csv("gps.csv")
    samples = sg.Samples.from_frame(frame, "b")
    sg.idw(samples, sg.Grid.from_bounds((-50, -50, 150, 150), 10)).write("g.tif")
    sg.idw(samples, sg.Grid.from_bounds((0, 0, 100, 100), 25, crs=25832)).write("other.tif")


@pytest.mark.parametrize("name", NOT_IN_TIME)
def test_a_job_with_time_refuses_a_feature_by_name(name, files, cli):
    out = "o.json" if "fit" in name else "o.csv"
    said = cli(f"{NOT_IN_TIME[name]} s.csv --value v --time hole --out {out}", 2)
    assert f"{name if isinstance(name, str) else name[0]} does not work with --time" in said


@pytest.mark.parametrize("name", IN_FILES)
def test_partitioned_files_refuse_a_feature_by_name(name, spark, files, cli):
    said = cli(f"{IN_FILES[name]} --partitioned --out o.csv", 2)
    assert (name if isinstance(name, str) else name[0]) in said


@pytest.mark.parametrize("name", ON_EXECUTORS)
def test_partitioned_files_give_the_result_in_memory(name, spark, files, cli):
    cli(f"{ON_EXECUTORS[name]} --out here.csv")
    cli(f"{ON_EXECUTORS[name]} --partitioned --out there.parquet")
    found = pd.read_parquet("there.parquet").sort_values(["y", "x"])
    np.testing.assert_allclose(found, pd.read_csv("here.csv"), rtol=1e-7)


@pytest.mark.parametrize(
    "job",
    [
        *list(IN_FILES.values())[:3],
        *list(ON_EXECUTORS.values())[:3],
        "variogram s.csv --value v --transform log",
        "krige s.csv --value v --model 'gaussian(1, 10)' --cell 25",
        f"krige s.csv --value v --model '{TEXT}' --neighbors 8 --trend-scope global --cell 25",
    ],
)
def test_a_route_that_a_uri_chose_refuses_nothing(job, spark, files, cli):
    cli(f"{job} --out path.csv")
    cli(f"{job.replace('s.csv', Path('s.csv').absolute().as_uri())} --out uri.csv")
    pd.testing.assert_frame_equal(pd.read_csv("uri.csv"), pd.read_csv("path.csv"))


@pytest.mark.parametrize(
    "options", [{"transform": "normal-score"}, {"model": "gaussian(1, 10)"}, {"by": "day"}]
)
def test_a_route_that_a_frames_size_chose_refuses_nothing(options, spark, monkeypatch):
    monkeypatch.setattr(limits, "BROADCAST_ROWS", 10)
    given = [
        sg.Samples.from_frame(each, "v", columns="day")
        for each in (spark.createDataFrame(table()), table())
    ]
    assert not isinstance(given[0], sg.Samples)
    found, expected = (sg.krige(each, GRID, **BASE["krige"] | options) for each in given)
    pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas())
