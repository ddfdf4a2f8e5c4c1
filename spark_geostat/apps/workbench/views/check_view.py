"""The Check view: cross-validation of the model."""

from typing import Any

import numpy as np
from markupsafe import Markup

from spark_geostat.apps.workbench import jobs, models
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.survey import survey
from spark_geostat.apps.workbench.views import figures, widgets
from spark_geostat.apps.workbench.views.widgets import join, notes, tag
from spark_geostat.base import Array

_SCORES = {"rmse": "RMSE", "mae": "MAE", "bias": "Bias", "crps": "CRPS", "coverage": "95% coverage"}
_MAX_SHOWN = 20_000


def scores(desk: Desk) -> Markup:
    current = jobs.validation(desk)
    found = {"Yours": current.value} if models.hand_made(desk) else {}
    if not found or models.fitted_process(desk).variogram:
        found["Automatic"] = jobs.validation(desk, automatic=True).value
    rows = (
        (
            _SCORES.get(key, key.replace("_", " ").capitalize()),
            *(f"{each.scores.get(key, np.nan):.4g}" for each in found.values()),
        )
        for key in current.value.scores
    )
    how = "Each sample is kriged from the others, with Result's Neighbors and whatever its method."
    how = "Each borehole is predicted from the others." if survey(desk).samples.categories else how
    table = widgets.table(["", *found], rows)
    return join(tag("h3", "Cross-validation"), notes(how), table, notes(*current.messages))


def _checked(desk: Desk) -> tuple[Any, Array, str]:
    """The validation, the samples of it that are drawn, and a remark if these are not all."""
    found = jobs.validation(desk).value
    count = found._field.targets.size
    rows = np.arange(0, count, count // _MAX_SHOWN + 1)
    return found, rows, f", at {len(rows):,} of the samples" * (len(rows) < count)


def _chances_given(found: Any) -> Array:
    """The probability that each sample's own category was given."""
    chances = np.array([found[f"p_{name}"] for name in found._field.categories])
    return np.asarray(chances[found["observed"], np.arange(chances.shape[1])])


def residuals(desk: Desk) -> figures.Figure:
    samples, (found, rows, some) = survey(desk).samples, _checked(desk)
    if samples.categories:
        values, title = _chances_given(found), "The chance given to what was found"
        color = figures.colors([], "Chance", "RdYlBu", (0, 1))
    else:
        values, title = found.residual, "Residuals"
        limit = float(np.nan_to_num(np.nanquantile(np.abs(values), 0.98)))
        color = figures.colors([], "Observed less estimated", "RdBu_r", (-limit, limit))
    dots = figures.dots(found._field.targets.coords(rows), values[rows])
    return figures.map_of(samples, [dots], color, title + some, plot_bgcolor="#dfe4ea")


def agreement(desk: Desk) -> figures.Figure:
    samples, (found, rows, some) = survey(desk).samples, _checked(desk)
    marker: dict[str, Any] = {"color": figures.BLUE}
    if samples.categories:
        chances = figures.encode(_chances_given(found)[rows])
        bars = {"type": "histogram", "x": chances, "marker": marker}
        axes = {"xaxis": figures.axis("Chance"), "yaxis": figures.axis("Samples")}
        return figures.figure([bars], "Its histogram", **axes, bargap=0.06)
    ends = [float(samples.values.min()), float(samples.values.max())]
    marker |= {"size": 6 if len(rows) < 2_000 else 3, "opacity": 0.6}
    points = figures.dots(np.column_stack([found.estimate, found.observed])[rows], marker=marker)
    line = figures.curve(ends, ends, line={"color": figures.GREY})
    axes = {"xaxis": figures.axis("Estimated"), "yaxis": figures.axis("Observed")}
    return figures.figure([line, points], f"Agreement{some}", **axes)
