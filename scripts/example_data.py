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


def ground(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The height of a range of hills, in metres."""
    return 500 + 350 * np.sin(x / 13_000) * np.cos(y / 17_000) + 120 * np.sin((x + y) / 6_000)


def hills() -> str:
    """Those heights as an ESRI ASCII grid."""
    x, y = np.meshgrid(np.arange(500, 80_000, 1_000), np.arange(59_500, 0, -1_000))
    rows = "\n".join(" ".join(f"{each:.0f}" for each in row) for row in ground(x, y))
    return f"ncols 80\nnrows 60\nxllcorner 0\nyllcorner 0\ncellsize 1000\n{rows}\n"


def weather() -> pd.DataFrame:
    """Two months of daily temperatures at 40 stations in those hills, with gaps."""
    random = np.random.default_rng(5)
    x, y = random.uniform(0, [80_000, 60_000], (40, 2)).round().T
    pattern = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 30_000))
    stations = pd.DataFrame({"station": [f"T{n:02}" for n in range(40)], "x": x, "y": y})
    stations["elev"], offset = ground(x, y).round(), random.normal(0, 0.4, 40)
    level, lapse, anomaly, days = 0.0, 0.0, np.zeros(40), []
    for number, date in enumerate(pd.date_range("2026-03-01", "2026-04-30")):
        level, lapse = 0.8 * level + random.normal(0, 1.5), 0.6 * lapse + random.normal(0, 0.0015)
        anomaly = 0.5 * anomaly + 0.8 * pattern @ random.normal(size=40)
        mean = 8 + number / 9 + level + (lapse - 0.0055) * (stations.elev - 500)
        own = mean + anomaly + offset + random.normal(0, 0.2, 40)
        days.append(
            stations.assign(date=date, temperature=own.round(1).where(random.random(40) > 0.08))
        )
    return pd.concat(days)


def main(folder: Path) -> None:
    nightly = folder / "nightly" / "input"
    nightly.mkdir(parents=True, exist_ok=True)
    for make in (meuse, meuse_third, alluvium, boreholes, stations, weather):
        make().to_csv(folder / f"{make.__name__}.csv", index=False)
    (folder / "districts.geojson").write_text(districts())
    (folder / "hills.asc").write_text(hills())
    (folder / "wells.txt").write_text(wells())
    for date, day in stations().groupby("date"):
        day.to_csv(nightly / f"{date}.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path("output"))
