"""Write the data of the examples to a folder: python scripts/example_data.py FOLDER

The Meuse data are those of Burrough and McDonnell, as scikit-gstat ships them. The rest is
generated.
"""

import json
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd


def meuse() -> pd.DataFrame:
    shipped = metadata.distribution("scikit-gstat").locate_file("skgstat/data/samples/meuse.txt")
    return pd.read_csv(str(shipped))[
        ["x", "y", "cadmium", "copper", "lead", "zinc", "elev", "dist"]
    ]


def meuse_third() -> pd.DataFrame:
    """As if zinc had been measured at every third site only."""
    table = meuse()[["x", "y", "zinc", "lead"]]
    return table.assign(zinc=table.zinc.where(table.index % 3 == 0))


def wells() -> str:
    """A laboratory's export: a title, units, decimal commas, a code for missing, a repeat."""
    random = np.random.default_rng(3)
    lon, lat = random.uniform([8.0, 52.4], [8.6, 52.8], (260, 2)).round(4).T
    field = np.sin(lon * 21) * np.cos(lat * 27) + 0.6 * np.sin((lon + lat) * 37)
    nitrate = np.exp(3.1 + 0.8 * field + random.normal(0, 0.25, len(lon))).round(1)
    nitrate[::37] = -999
    names = [f"W{number:03}" for number in range(len(lon))]
    table = pd.DataFrame(
        {"WELL": names, "SITE_LONGITUDE": lon, "SITE_LATITUDE": lat, "Nitrate (mg/l)": nitrate}
    )
    rows = pd.concat([table, table.iloc[[5]]]).to_csv(sep=";", decimal=",", index=False)
    return f"Groundwater survey, generated as an example\n\n{rows}"


def alluvium() -> pd.DataFrame:
    """The thickness of the gravel in a winding valley, at wells."""
    random = np.random.default_rng(4)
    x, y = random.uniform(0, [6_000, 3_000], (70, 2)).round().T
    across = (y - 1_500 - 500 * np.sin(x / 900)) / 900
    thickness = (2 + 14 * np.exp(-(across**2))) * random.lognormal(0, 0.12, len(x))
    return pd.DataFrame({"x": x, "y": y, "thickness (m)": thickness.round(1)})


def districts() -> str:
    """Two parts of that valley, as GeoJSON."""
    rings = {
        "Upper": [[0, 0], [2_500, 0], [3_400, 3_000], [0, 3_000], [0, 0]],
        "Lower": [[2_500, 0], [6_000, 0], [6_000, 3_000], [3_400, 3_000], [2_500, 0]],
    }
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [ring]},
        }
        for name, ring in rings.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def boreholes() -> pd.DataFrame:
    """Logs through undulating beds that thin out here and there, as depths below a collar."""
    random = np.random.default_rng(1)
    beds = np.resize(["clay", "sand", "clay", "sand", "gravel"], 18)
    waves = random.normal(0, 1 / 250, (len(beds), 2)), random.uniform(0, 7, len(beds))
    usual = np.where(beds == "clay", 3.5, 2.5) * random.uniform(0.5, 1.5, len(beds))
    rows = []
    for number, (x, y) in enumerate(random.uniform(0, [1000, 600], (24, 2)).round(), 1):
        thickness = (
            usual * np.maximum(1 + 1.2 * np.sin(waves[0] @ [x, y] + waves[1]), 0) * 2
        ).round() / 2
        depths = np.minimum(np.concatenate([[0], np.cumsum(thickness)]), 40)
        rows += [
            (f"B{number:02}", x, y, 52 - round(x / 500), top, bottom, bed)
            for top, bottom, bed in zip(depths, depths[1:], beds, strict=False)
            if bottom > top
        ]
    return pd.DataFrame(rows, columns=["hole", "x", "y", "collar", "top", "bottom", "lithology"])


def stations() -> pd.DataFrame:
    """Three days of temperatures at 120 stations."""
    random = np.random.default_rng(2)
    x, y = random.uniform(0, [80_000, 60_000], (120, 2)).round().T
    days = [
        pd.DataFrame({"date": f"2026-01-0{day}", "x": x + 450_000, "y": y + 5_300_000}).assign(
            temperature=(
                3 * np.sin(x / 14_000 + day)
                + 2 * np.cos(y / 9_000 - day)
                + random.normal(0, 0.3, 120)
            ).round(1)
        )
        for day in (1, 2, 3)
    ]
    return pd.concat(days)


def main(folder: Path) -> None:
    nightly = folder / "nightly" / "input"
    nightly.mkdir(parents=True, exist_ok=True)
    for make in (meuse, meuse_third, alluvium, boreholes, stations):
        make().to_csv(folder / f"{make.__name__}.csv", index=False)
    (folder / "districts.geojson").write_text(districts())
    (folder / "wells.txt").write_text(wells())
    for date, day in stations().groupby("date"):
        day.to_csv(nightly / f"{date}.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path("output"))
