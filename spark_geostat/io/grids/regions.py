"""Regions from polygons, a raster of labels, or arrays."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_geostat.base import Array, InputError, counted, notice, warn
from spark_geostat.data import Grid, Points, Space, Targets
from spark_geostat.data.columns import fold_name
from spark_geostat.data.missing import Nodata
from spark_geostat.data.space import crs_text, reproject, same_crs
from spark_geostat.io.extras import require
from spark_geostat.io.grids.masks import at_each_target, polygons_or_raster
from spark_geostat.io.grids.raster import open_raster_file, values_at
from spark_geostat.io.tables.table import Hints, as_labels
from spark_geostat.io.tables.vector import polygons_in, read_polygons
from spark_geostat.methods.totals.regions import Regions
from spark_geostat.storage.copies import temporary_copies

_MOST_LABELS, _COVERED, _PIECES = 1_000_000, 0.99, 200


def regions_of(
    given: Any, targets: Targets, space: Space, block: tuple[float, ...] | None
) -> Regions:
    """The regions that a user gave; see `Estimate.totals`."""
    whole = Regions(targets, space, block=block)
    if not (isinstance(targets, Grid) or block or isinstance(given, Regions)):
        notice("The targets are points, so each has a size of 1, and a total is their sum.")
    if given is None or isinstance(given, Regions):
        return given or whole
    if isinstance(given, str | os.PathLike):
        with temporary_copies():
            return _of_file(whole, os.fspath(given))
    if hasattr(given, "geometry") and hasattr(given, "crs"):
        columns = given.drop(columns=given.geometry.name).items() if given.ndim > 1 else ()
        labels = _labels({name: np.asarray(own) for name, own in columns}, len(given), "regions")
        return _of_shapes(whole, labels, np.asarray(given.geometry), crs_text(given.crs))
    if not isinstance(given, Mapping):
        return _of_labels(whole, _per_target(given, targets))
    labels = list(map(str, given))
    if not labels:
        raise InputError("There are no regions. Give some, or None for all targets.")
    if all(hasattr(each, "geom_type") for each in given.values()):
        return _of_shapes(whole, labels, np.array(list(given.values()), object), None)
    from scipy import sparse

    shares = [np.nan_to_num(_per_target(each, targets).astype(float)) for each in given.values()]
    if any(each.min() < 0 or each.max() > 1 for each in shares):
        raise InputError("A region's array is true where it is, or has shares from 0 to 1.")
    members = sparse.vstack([sparse.csr_matrix(each) for each in shares]).tocsc()
    return replace(whole, labels=tuple(labels), members=members)


def labels_at(
    location: str, name: str, coords: Array, space: Space, nodata: Nodata = None
) -> Array:
    """The label of the polygon or the raster's cell that holds each point, or None.

    Polygons are named by their column `name`, or else by their first column of text. Where two
    overlap, the earlier one counts.
    """
    with temporary_copies():
        kind, path = polygons_or_raster(location)
        if kind != "vector":
            with open_raster_file(path, Hints()) as raster:
                codes = values_at(raster, name, coords, space, nodata)
            if (np.nan_to_num(codes) % 1).any():
                raise InputError(f"{location} has fractions, so it is no raster of labels.")
            return as_labels(codes)
        shapes, attributes, crs = read_polygons(path)
    own = [column for key, column in attributes.items() if fold_name(key) == fold_name(name)]
    labels = (
        [each or "" for each in as_labels(np.asarray(own[0]))]
        if own
        else _labels(attributes, len(shapes), location)
    )
    found = _of_shapes(Regions(Points(coords), space), labels, shapes, crs)
    names, members = (
        np.array([*(each or None for each in found.labels), None], object),
        found.members.tocsc(),
    )
    members.sort_indices()
    return names[
        np.where(
            np.diff(members.indptr) > 0, np.append(members.indices, 0)[members.indptr[:-1]], -1
        )
    ]


def _per_target(given: Any, targets: Targets) -> Array:
    if np.shape(given) != targets.shape:
        raise InputError(
            f"Regions of shape {np.shape(given)} do not fit targets of {targets.shape}."
        )
    return np.ravel(np.where(given.mask, None, given) if np.ma.is_masked(given) else given)


def _of_file(whole: Regions, location: str) -> Regions:
    kind, path = polygons_or_raster(location)
    if kind == "vector":
        shapes, attributes, crs = read_polygons(path)
        return _of_shapes(whole, _labels(attributes, len(shapes), location), shapes, crs)
    with open_raster_file(path, Hints()) as raster:
        labels = at_each_target(
            whole.targets, lambda at: values_at(raster, None, at, whole.space, None), float
        )
    if (np.nan_to_num(labels) % 1).any():
        raise InputError(f"{location} has fractions, so it is no raster of labels.")
    notice(f"Each target is wholly in the region that {location} has at its centre.")
    return _of_labels(whole, labels.ravel())


def _labels(attributes: Mapping[str, Array], count: int, source: str) -> list[str]:
    """The first column of text. Shapes without any are numbered from 1."""
    texts = (n for n, own in attributes.items() if any(isinstance(v, str) and v for v in own))
    name = next(texts, None)
    how = f"named by their column {name}" if name else "numbered, as they have no column of text"
    notice(f"The polygons of {source} are {how}.")
    own = attributes[name] if name else [None] * count
    return [each if isinstance(each, str) and each else str(n) for n, each in enumerate(own, 1)]


def _of_labels(whole: Regions, labels: Array) -> Regions:
    """A region per label. A target whose label is missing is in none."""
    import pandas as pd
    from scipy import sparse

    codes, names = pd.factorize(labels, sort=True)
    if not 0 < len(names) <= _MOST_LABELS:
        raise InputError(f"The regions have {len(names):,} labels at the targets. Check their CRS.")
    at = np.flatnonzero(codes >= 0)
    members = sparse.csc_matrix((np.ones(len(at)), (codes[at], at)), (len(names), len(labels)))
    shown = (f"{each:.15g}" if isinstance(each, float) else str(each) for each in names.tolist())
    return replace(whole, labels=tuple(shown), members=members)


def _of_shapes(whole: Regions, labels: Sequence[str], shapes: Array, crs: str | None) -> Regions:
    """Shapes with one label make one region."""
    shapely, targets, space = require("shapely", "Reading polygons"), whole.targets, whole.space
    if crs and space.crs and not same_crs(crs, space.crs):
        longest = np.nan_to_num(shapely.length(shapes), nan=1.0).clip(1e-9) / _PIECES
        source, target = crs, space.crs
        shapes = shapely.transform(
            shapely.segmentize(shapes, longest), lambda at: reproject(at, source, target)
        )
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(labels):
        rows.setdefault(label, []).append(row)
    areas = [
        shapely.union_all(polygons_in(shapely.make_valid(polygons_in(shapes[own]))))
        for own in rows.values()
    ]
    whole, turns = replace(whole, labels=tuple(rows)), (0, -360, 360) if space.geographic else (0,)
    if not isinstance(targets, Grid):
        return replace(whole, members=_points_within(areas, targets.coords(), turns))
    (west, south), (east, north) = np.reshape(targets.bounds, (2, -1))[:, :2]
    boxes = [shapely.box(west - turn, south, east - turn, north) for turn in turns]
    inside = np.array([shapely.area(shapely.intersection(areas, box)) for box in boxes])
    if not inside.any():
        raise InputError("No region reaches the targets. Check their CRS.")
    if len(cut := np.flatnonzero(inside.sum(axis=0) < _COVERED * shapely.area(areas))):
        warn(
            f"Totals count only what lies on the grid, which leaves out a part of "
            f"{counted(len(cut), 'region')}, such as {whole.labels[cut[0]]}."
        )
    outlines = [
        [
            (ring + np.array([turn - west, -south])) / targets.cell[:2]
            for turn, part in zip(turns, parts, strict=True)
            for ring in (_rings(area) if part else ())
        ]
        for area, parts in zip(areas, inside.T, strict=True)
    ]
    return replace(whole, outlines=outlines)


def _rings(area: Any) -> list[Array]:
    """The rings of an area: outer ones anticlockwise, and holes clockwise."""
    rings = []
    for polygon in polygons_in(area):
        for number, ring in enumerate([polygon.exterior, *polygon.interiors]):
            rings.append(np.asarray(ring.coords)[:: 1 if ring.is_ccw == (not number) else -1, :2])
    return rings


def _points_within(areas: Sequence[Any], coords: Array, turns: Sequence[int]) -> Any:
    """The sparse (regions, points) matrix of which points lie in which areas."""
    from scipy import sparse

    shapely, pairs = require("shapely", "Reading polygons"), []
    for turn in turns:
        tree = shapely.STRtree(shapely.points(coords[:, 0] - turn, coords[:, 1]))
        pairs.append(tree.query(areas, "intersects"))
    found = np.unique(np.hstack(pairs), axis=1)
    return sparse.csc_matrix((np.ones(found.shape[1]), tuple(found)), (len(areas), len(coords)))
