"""What many groups say, and what becomes of those that have nothing to give."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import scattered

MODEL = "--model 'nugget(0.1) + exponential(1, 30)'"


def days(count=8, size=20):
    parts = (
        pd.DataFrame(np.column_stack(scattered(size + day, seed=day)), columns=[*"xyv"]).assign(
            day=day
        )
        for day in range(count)
    )
    return pd.concat(parts, ignore_index=True)


def test_warnings_stay_warnings_and_like_messages_are_not_repeated(cli):
    table = days()
    table.loc[table.groupby("day").head(3).index, "v"] = -999
    table.to_csv("s.csv", index=False)
    said = cli(f"krige s.csv --value v --by day {MODEL} --cell 50 --out o.csv --record r.json")
    assert "Warning: day 0:" in said
    assert "Warning: 5 more groups had such a warning, first day 3" in said
    assert said.count("Solved for") == 3
    assert any(
        "-999" in each for each in json.loads(Path("r.json").read_text())["groups"]["7"]["notices"]
    )


def test_the_scores_of_groups_are_pooled(cli):
    days().to_csv("s.csv", index=False)
    said = cli(f"validate s.csv --value v --by day {MODEL} --out o.csv")
    residual = pd.read_csv("o.csv").residual
    assert f"RMSE {np.sqrt(np.mean(residual**2)):.4g}, MAE {residual.abs().mean():.4g}" in said


def test_the_targets_of_a_failed_group_stay_without_values(cli):
    table = days(3)
    table.assign(v=table.v.where(table.day != 1)).to_csv("s.csv", index=False)
    cli(f"krige s.csv --value v --by day {MODEL} --targets s.csv --out o.csv")
    found = pd.read_csv("o.csv")
    assert len(found) == len(table)
    assert (found.estimate.isna() == (found.day == 1)).all()
    samples = sg.Samples.from_frame(
        table[(table.day != 1) | (table.index == 20)], "v", columns=["day"]
    )
    with pytest.warns(sg.GeostatWarning, match="day 1 failed"):
        found = sg.idw(samples, [[0, 0]], by="day").to_pandas()
    assert found.estimate.isna().tolist() == [False, False, True]


def test_dry_days_do_not_shrink_a_shared_model(cli):
    wet, models = days(3, 50), []
    for table in (wet, pd.concat([wet, wet.assign(v=0.0, day=wet.day + 3)])):
        table.to_csv("s.csv", index=False)
        cli(
            "krige s.csv --value v --by day --by-model shared --cell 50 --out o.csv --record r.json"
        )
        models.append(json.loads(Path("r.json").read_text())["model"])
    assert models[0] == models[1]


def test_each_label_of_a_column_is_held_out_in_turn(cli):
    table = days(3).assign(line=lambda own: "L" + own.day.astype(str))
    table.to_csv("s.csv", index=False)
    cli(f"validate s.csv --value v --fold-column line {MODEL} --out o.csv")
    for line, held in table.groupby("line"):
        rest = sg.Samples.from_frame(table[table.line != line], "v")
        expected = sg.krige(rest, held[["x", "y"]], "nugget(0.1) + exponential(1, 30)").estimate
        np.testing.assert_allclose(pd.read_csv("o.csv").estimate[held.index], expected)
