"""--leave-out gives the samples of a file without those rows."""

import numpy as np
import pandas as pd
import pytest

import spark_geostat as sg
from tests.obvious import write_samples


def test_the_result_is_that_of_the_file_without_the_rows(cli):
    table = write_samples("s.csv", 40).assign(note=lambda own: own.index)
    pd.concat([table, table[:1]]).to_csv("s.csv", index=False)
    table[:3][["y", "x"]].to_csv("gone.csv", index=False)
    table[3:].to_csv("rest.csv", index=False)
    for command in ("samples", "idw --cell 20"):
        assert "4 rows left out" in cli(
            f"{command} s.csv --value v --leave-out gone.csv --out a.csv"
        )
        cli(f"{command} rest.csv --value v --out b.csv")
        pd.testing.assert_frame_equal(pd.read_csv("a.csv"), pd.read_csv("b.csv"))


@pytest.mark.parametrize(("columns", "kept"), [(["x", "y", "day"], 9), (["x", "y"], 8)])
def test_a_place_goes_at_its_listed_time_or_else_at_all_times(cli, columns, kept):
    table = write_samples("s.csv", 5)
    table = pd.concat([table.assign(day="2024-03-01"), table.assign(day="2024-03-02")])
    table.to_csv("s.csv", index=False)
    table[:1][columns].to_csv("gone.csv", index=False)
    samples = sg.read_samples("s.csv", "v", time="day", leave_out="gone.csv")
    assert len(samples) == kept
    assert (samples.times == np.datetime64("2024-03-01")).sum() == 4


def test_a_list_that_does_not_fit_is_named(cli):
    table = write_samples("s.csv", 5)
    table.assign(x=table.x + 0.01).to_csv("moved.csv", index=False)
    table.assign(x=np.nan).to_csv("blank.csv", index=False)
    line = "samples s.csv --out a.csv --leave-out"
    assert "No row is at 5 places" in cli(f"{line} moved.csv")
    assert "lists every row" in cli(f"{line} s.csv", 2)
    assert "lacks a coordinate" in cli(f"{line} blank.csv", 2)
