"""The Model view: variograms with an editable model and a preview map, or transiograms."""

import math
from typing import Any

import numpy as np
from markupsafe import Markup

import spark_geostat as sg
from spark_geostat.apps.workbench import jobs, models, structures
from spark_geostat.apps.workbench.desk import Desk
from spark_geostat.apps.workbench.study import OF_VARIABLES, number_text
from spark_geostat.apps.workbench.survey import (
    Survey,
    has_categories,
    reading_options,
    survey,
    table,
    variable_options,
)
from spark_geostat.apps.workbench.views import figures, model_figures, widgets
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
from spark_geostat.process import Structure
from spark_geostat.process.model import process_of

_FILE_TITLES = {
    "drift": "Drift's raster",
    "secondary": "Secondary's file",
    "domain": "Domains' map",
}


def variable_controls(desk: Desk) -> Markup | None:
    if has_categories(desk):
        return None
    study, names, files = desk.study, list(map(str, table(desk).columns)), desk.folders.list_files()
    takes_secondary = study["secondary"] or study["secondary_file"] or not study["time"]
    offered = [name for name in OF_VARIABLES if name != "secondary" or takes_secondary]
    others = (
        row(
            choice(study, name.capitalize(), name, names, "none"),
            choice(study, _FILE_TITLES[name], f"{name}_file", files[0], "none"),
        )
        for name in offered
    )
    direction = not study["time"] and entry(study, "Direction", "direction", "the model's")
    return join(
        row(
            choice(study, "Transform", "transform", ["auto", "none", "log", "normal-score"]),
            choice(study, "Trend", "trend", ["auto", "none", "linear", "quadratic"]),
        ),
        folded("Drift, secondary and domains", *others),
        folded("Variograms", row(direction, entry(study, "Max lag", "max_lag", "auto"))),
    )


def structure_controls(desk: Desk) -> Markup:
    """The model in use as text, and as boxes where these can describe it."""
    if has_categories(desk):
        return _chain_table(models.automatic(desk).value)
    fitted, by_hand = models.fitted_process(desk), models.hand_made(desk)
    if not (by_hand or fitted.variogram):
        return _text_box("Your model", "")
    own, found, editors = models.structures(desk), survey(desk), []
    if all(map(structures.has_controls, own)):
        is_alike = fitted.variogram and fitted.transform.name == models.transform_in_use(desk)
        total = sum(each.sill for each in (fitted.model.structures if is_alike else own)) or 1.0
        editors = [_editor(number, each, found, total) for number, each in enumerate(own)]
    title = "Your model" if by_hand else "The automatic model"
    back = button("Back to automatic", "reset", disabled=not by_hand)
    return join(
        _text_box(title, models.model_text(desk)),
        notes(f"Transform: {models.transform_in_use(desk)}. Trend: {models.trend_in_use(desk)}."),
        *editors,
        row(bool(editors) and button("Add a structure", "add"), back),
    )


def _text_box(title: str, text: str) -> Markup:
    example = "nugget(0.1) + spherical(0.9, 200)"
    box = tag("textarea", text, id="model-text", rows=3, spellcheck="false", placeholder=example)
    return widgets.field(title, "model-text", box)


def _editor(number: int, structure: Structure, found: Survey, total: float) -> Markup:
    key, whose, lines = f"structure-{number}", f"of structure {number}", []
    for name, each in structures.parameters(structure, found, total).items():
        label, step = name.replace("_", " ").capitalize(), structures.slider_step(each)
        low = float(f"{math.ceil(each.low / step) * step:.6g}")
        handle = widgets.slider(
            f"{label} {whose}", f"{key}-{name}", each.value, low, each.high, step
        )
        box = widgets.box(f"{key}-{name}", number_text(each.value))
        lines.append(widgets.field(label, f"{key}-{name}", handle, box))
    if structure.is_noise:
        return tag("div", tag("b", "nugget"), *lines, class_="structure")
    family = widgets.menu(
        f"{key}-family", structures.FAMILIES, structure.family, aria_label=f"Family {whose}"
    )
    head = row(family, button("Remove", f"{key}-remove"))
    return tag("div", head, notes(structures.zonal_meaning(structure)), *lines, class_="structure")


def _chain_table(chain: sg.MarkovModel) -> Markup:
    lengths = chain.mean_lengths
    rows = (
        (name, f"{chain.proportions[i]:.0%}", *(f"{each[i]:.3g}" for each in lengths.values()))
        for i, name in enumerate(chain.categories)
    )
    head = ["", "Share", *(f"Length {axis}" for axis in lengths)]
    return join(tag("h3", "The fitted chain"), widgets.table(head, rows))


def model_notes(desk: Desk) -> Markup | None:
    if models.hand_made(desk) and not models.fitted_process(desk).variogram:
        return None
    fitted, found = models.automatic(desk), survey(desk)
    if has_categories(desk):
        return notes(*fitted.messages)
    process, by_hand = process_of(fitted.value), models.hand_made(desk)
    remarks = {
        f"The variograms are of {len(found.some):,} of the samples. The fit and the results use "
        "all.": found.some is not found.samples,
        "The model describes what the trend and any drift leave, so the variograms may rise above "
        "it.": models.trend_in_use(desk) != "none" or process.drift,
        "The variance of your model is the same everywhere and at all times; that of the automatic "
        "one is not.": by_hand and (process.scale or process.steps),
        "Your model serves every domain."
        if by_hand
        else "This model is of all samples together. In the preview and the results, each domain "
        "has its own, which Result lists.": variable_options(desk, "domain"),
    }
    return join(
        notes(*(text for text, applies in remarks.items() if applies)),
        tag("h3", "Why the automatic model"),
        notes(*map(str, process.reasons), *fitted.messages),
    )


def _empirical(desk: Desk, function: Any, **options: Any) -> Any:
    """A variogram or a variogram map of the subsample, under the transform in use."""
    found = survey(desk)
    samples = found.samples if found.steps else found.some
    options = {"max_lag": desk.study.number("max_lag")} | options
    options["transform"] = models.transform_in_use(desk)
    key = [function.__name__, reading_options(desk), options]
    return desk.cached("bins", key, lambda: function(samples, **options, engine="local"), 24).value


def variograms(desk: Desk) -> figures.Figure | None:
    if has_categories(desk):
        return None
    model, by_hand = sg.Model.parse(models.model_text(desk)), bool(models.hand_made(desk))
    if survey(desk).steps:
        curves = model_figures.curves_in_time(_empirical(desk, sg.variogram))
    else:
        curves = _directional_curves(desk)
    return model_figures.variograms(curves, model, by_hand)


def _directional_curves(desk: Desk) -> list[model_figures.Curve]:
    """Along and across the direction, and in 3D also vertically, where there are pairs."""
    found, azimuth = survey(desk), desk.study.number("direction")
    if azimuth is None:
        fitted = models.fitted_process(desk).variogram
        turned = (each.ellipsoid.azimuth for each in (fitted.structures if fitted else ()))
        azimuth = round(next(filter(None, turned), 0))
    wanted: dict[str, tuple[Any, dict[str, Any]]] = {}
    for bearing in (azimuth % 180, (azimuth + 90) % 180):
        along = math.sin(math.radians(bearing)), math.cos(math.radians(bearing)), 0
        wanted[f"Azimuth {bearing:g}°"] = along, {"azimuth": bearing}
    if found.is_solid:
        reach = float(np.ptp(found.some.coords[:, 2])) / 2 or None
        wanted["Vertical"] = (0, 0, 1), {"azimuth": 0, "dip": 90, "max_lag": reach}
    curves, errors = [], []
    for label, (along, options) in wanted.items():
        try:
            bins = _empirical(desk, sg.variogram, **options)
            curves.append(model_figures.Curve(label, along, 0.0, bins.lag, bins.gamma, bins.pairs))
        except sg.InputError as error:
            errors.append(error)
    if not curves:
        raise errors[0]
    return curves


def variogram_map(desk: Desk) -> figures.Figure | None:
    if has_categories(desk) or (found := survey(desk)).steps:
        return None
    bins = int(np.clip(len(found.some) ** 0.5 / 2, 5, 15))
    gamma = _empirical(desk, sg.variogram_map, bins=bins).to_xarray()["gamma"]
    *_, up, across = gamma.dims
    x, y = gamma[across].values, gamma[up].values
    image = figures.image(x, y, gamma.values.reshape(len(y), len(x)))
    color = figures.colors(gamma.values, "Semivariance", "Magma")
    axes = figures.map_axes((across, up), y)
    return figures.figure([image], "Variogram map", coloraxis=color, **axes)


def preview(desk: Desk) -> figures.Figure | None:
    if has_categories(desk):
        return None
    found, result = survey(desk), jobs.preview(desk)
    samples, grid = found.samples, jobs.grid_of(result)
    title = "Preview, from all samples"
    if len(samples) > jobs.PREVIEW_FROM_ALL:
        title = f"Preview, from {jobs.PREVIEW_SEARCH['neighbors']} neighbours"
        title += f" among {len(found.some):,} samples" * (not jobs.previews_all_rows(desk))
    title += f", at {figures.escape(samples.names[-1])} = {grid.axes[-1][0]:.6g}" * found.is_solid
    title += ", at the middle time" * bool(found.steps)
    image = figures.image(grid.axes[0], grid.axes[1], result.estimate.reshape(grid.shape[-2:]))
    axes = figures.map_axes(samples.names, grid.axes[1], found.is_geographic)
    color = figures.colors_of(samples)
    return figures.figure([image, figures.sites(found.some)], title, coloraxis=color, **axes)


def transiograms(desk: Desk) -> figures.Figure | None:
    if not has_categories(desk):
        return None
    samples = survey(desk).samples
    found = desk.cached(
        "bins", reading_options(desk), lambda: sg.transiogram(samples, bins=30, engine="local"), 24
    )
    return model_figures.transiograms(found.value, models.automatic(desk).value, samples.names)
