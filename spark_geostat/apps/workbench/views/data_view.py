"""The Data view: opening a file, picking its columns, and leaving out outliers."""

from typing import Any

import numpy as np
from markupsafe import Markup

from spark_geostat.apps.workbench import survey as reading
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.survey import has_categories, survey
from spark_geostat.apps.workbench.views import figures, widgets
from spark_geostat.apps.workbench.views.widgets import (
    button,
    choice,
    entry,
    folded,
    join,
    notes,
    row,
    tag,
)
from spark_geostat.base.reporting import Warned

_MAX_DROPPED_ROWS, _MAX_CROSSES = 50, 5_000


def file_controls(desk: Desk) -> Markup:
    names, is_cut = desk.folders.list_files()
    cut = "The list is cut short. To reach another file, start the workbench with its name."
    return join(choice(desk.study, "File", "path", names), notes(cut * is_cut))


def column_controls(desk: Desk) -> Markup:
    study, names = desk.study, list(map(str, reading.table(desk).columns))

    def column(key: str, blank: str = "none") -> Markup:
        return choice(study, key.capitalize(), key, names, blank)

    kinds = {"auto": f"auto: {reading.guessed_kind(desk)}"}
    kinds |= {"numbers": "numbers", "categories": "categories"}
    files = desk.folders.list_files()[0]
    return join(
        row(column("value", ""), choice(study, "Holds", "kind", kinds)),
        row(column("x", "by name"), column("y", "by name")),
        row(column("z"), column("depth")),
        (bool(study["time"]) or not has_categories(desk))
        and row(
            column("time"),
            bool(study["time"]) and entry(study, "Time format", "time_format", "auto"),
        ),
        folded(
            "Boreholes",
            row(column("top"), column("bottom")),
            row(column("hole"), column("collar")),
            entry(study, "Step", "step", "along the logs"),
            choice(study, "Collar table", "collar_table", files, "none"),
            choice(study, "Survey table", "survey_table", files, "none"),
        ),
    )


def reading_controls(desk: Desk) -> Markup:
    study = desk.study
    decimal = choice(study, "Decimal", "decimal", ["point", "comma"], "auto")
    return folded(
        "Reading",
        row(
            entry(study, "Nodata", "nodata", "-999 MISS"), entry(study, "CRS", "crs", "EPSG:28992")
        ),
        row(entry(study, "Layer", "layer", "or sheet"), decimal),
        entry(study, "Geometry", "geometry", "nx=50, ny=40, xsiz=10"),
    )


def outlier_controls(desk: Desk) -> Markup | None:
    if has_categories(desk):
        return None
    count, gone = len(reading.selected_rows(desk)), len(reading.left_out_coords(desk))
    where = "the histogram" if reading.whole_survey(desk).is_solid else "the map or the histogram"
    leave = button(
        f"Leave out {count:,}" if count else "Leave out", "leave-out", disabled=not count
    )
    return join(
        tag("h3", "Outliers"),
        notes(f"Drag over {where} to select samples."),
        row(leave, button("Take all back", "take-back", disabled=not gone)),
    )


def sample_map(desk: Desk) -> figures.Figure:
    """The samples, and a red cross at each that is left out."""
    found, gone = survey(desk), reading.left_out_coords(desk)
    samples, title = found.samples, figures.escape(found.samples.name)
    dots = figures.dots(samples.coords[found.rows], samples.values[found.rows], samples.categories)
    shown = figures.map_of(samples, [dots], figures.colors_of(samples), title)
    shown["layout"]["selectionrevision"] = len(gone)
    if not (found.is_solid or samples.categories):
        shown["layout"]["dragmode"] = "select"
    if len(gone):
        marker = {"symbol": "x", "color": "#c0392b", "size": 3 if found.is_solid else 9}
        shown["data"].append(figures.dots(gone[:: len(gone) // _MAX_CROSSES + 1], marker=marker))
    return shown


def histogram(desk: Desk) -> figures.Figure:
    samples = survey(desk).samples
    bars: dict[str, Any] = {"type": "bar", "marker": {"color": figures.BLUE}}
    layout: dict[str, Any] = {"yaxis": figures.axis("Samples"), "bargap": 0.06}
    if samples.categories:
        names = list(map(figures.escape, samples.categories))
        counts = np.bincount(samples.values.astype(int))
        bars |= {"x": names, "y": counts.tolist(), "marker": {"color": figures.CATEGORY_COLORS}}
        layout["xaxis"] = figures.axis(samples.name, type="category")
    else:
        counts, edges = np.histogram(samples.values, reading.bin_edges(samples))
        bars |= {"x": ((edges[1:] + edges[:-1]) / 2).tolist(), "y": counts.tolist()}
        layout |= {
            "xaxis": figures.axis(samples.name),
            "dragmode": "select",
            "selectdirection": "h",
        }
    return figures.figure([bars], "Histogram", **layout)


def reading_notes(desk: Desk) -> Markup:
    """Counts of the samples, the reader's messages, and a table of the first dropped rows."""
    found = survey(desk)
    samples, left_out = found.samples, len(reading.whole_survey(desk).samples) - len(found.samples)
    counts = f"{len(samples):,} used, {samples.dropped:,} dropped, {samples.merged:,} merged"
    thinned = (
        f"The map shows {len(found.rows):,} of the samples, the extremes among them. Selections "
        "and results use all."
    )
    own, lists = reading.left_out_key(desk), desk.study.left_out
    lapsed = "The samples that you left out under other coordinates or another time are used here."
    return join(
        tag("h3", counts + f", {left_out:,} left out" * bool(left_out)),
        notes(
            f"Coordinates: {', '.join(samples.names)}; {(samples.crs or 'no CRS')[:60]}.",
            thinned * (len(found.rows) < len(samples)),
            Warned(lapsed * any(name == own[0] and (name, head) != own for name, head in lists)),
            *found.messages,
        ),
        _dropped_rows(desk, samples) if samples.dropped else None,
    )


def _dropped_rows(desk: Desk, samples: Any) -> Markup | None:
    table = reading.table(desk)
    named = dict.fromkeys([*samples.names, desk.study["depth"], samples.name])
    used = [name for name in named if name in table]
    lacking = table[used].replace([np.inf, -np.inf], np.nan).isna().any(axis=1)
    if not lacking.any():
        return None
    rows = table.loc[lacking, used].head(_MAX_DROPPED_ROWS).astype(object).fillna("missing")
    numbered = ((i + 1, *cells) for i, *cells in rows.itertuples())
    cut = f"These are the first {len(rows)} of {lacking.sum():,}." * int(lacking.sum() > len(rows))
    return join(widgets.table(["Dropped row", *used], numbered), notes(cut))
