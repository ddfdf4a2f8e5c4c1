"""Covariances of a model, eight at a time. The model is data, so one compilation serves all.

A bounded structure contributes sill - γ(h), an unbounded one -γ(h). Common families have closed
forms here. Any other is read from a table of polynomials that is made from its formula in
`models.families`, and is accurate to about 1e-14.

With several variables, a structure's sill between two points is the product of their variables'
loadings. With time, a structure is a product of rows, and of its load at each of the two points.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array
from spark_geostat.data import Locations
from spark_geostat.numerics.compiler.arguments import LANES
from spark_geostat.numerics.compiler.decorators import helper, inlined, kernel
from spark_geostat.numerics.compiler.simd import (
    Vector,
    fma,
    fraction,
    gather_rows,
    get,
    maximum,
    minimum,
    put,
    select,
    shift_left,
    shift_right,
    sine,
    splat,
    sqrt,
    vectors,
)
from spark_geostat.process import Structure, VariogramModel
from spark_geostat.process.coregionalization import loadings, nugget_sills
from spark_geostat.process.families import ALL_FAMILIES
from spark_geostat.process.variogram import continuous_structures, has_time

_SPHERICAL, _EXPONENTIAL, _GAUSSIAN, _LINEAR, _HOLE, _NUGGET, _TABLE = range(7)
_CLOSED_FORMS = ("spherical", "exponential", "gaussian", "linear", "hole", "nugget")

# A table has 8 pieces per octave of the squared distance, from 2^-127 to 2^129, so the leading
# bits of the squared distance, once scaled by _TO_ROW, are the piece's row.
_OCTAVES = 256
_SMALLEST, _LARGEST, _TO_ROW = 2.0**-126, 2.0**128, 2.0**-896
_ROUNDER = 1.5 * 2.0**52 + 1023
_NO_LOADINGS = np.empty((0, 1, 0))
_NO_TIME, _INSTANT = np.empty(0), 1e-100
_TIME_SCALE, _LOAD, _CONTINUES = 12, 13, 14
_HALVINGS = -3 / np.log(2)
_POWER_OF_TWO = (
    0.6931471805599464,
    0.24022650695910186,
    0.055504108664601044,
    0.00961812910754204,
    0.0013333558212920594,
    0.00015403530564324087,
    1.5252664252329843e-05,
    1.3215364560892335e-06,
    1.0207768355030567e-07,
    7.088237907737494e-09,
)
"""(2^r - 1) / r for |r| ≤ 1/2, in rising powers: its Chebyshev interpolant, good to 2e-15."""


class Covariance(NamedTuple):
    """A model as arrays.

    structures: (s, 15) rows of form, sill, table number, and the 3 x 3 map of lags to ranges; and
        for time, one over its range, the structure's load, and whether the next row is a factor.
    tables: (t, pieces, 8) polynomial coefficients.
    variances: each variable's covariance at lag 0, nugget included.
    loadings: (s, variables, factors), with no factor if there is one variable.
    by_load: the total sill of the structures with each load. It is empty if there is no time.

    Between variables a nugget acts on distinct samples too. So it is then the last of the
    structures, and `nugget` is 0. With time it is a structure too.
    """

    structures: Array
    tables: Array
    nugget: float
    variances: Array
    loadings: Array
    by_load: Array = _NO_TIME

    @property
    def variance(self) -> float:
        return float(self.variances[0])

    def variances_at(self, points: Locations) -> Array | float:
        if len(self.by_load):
            return self.by_load[0] + points.timing[:, 1 : len(self.by_load)] ** 2 @ self.by_load[1:]
        return self.variances[points.variable_numbers] if len(self.variances) > 1 else self.variance


@lru_cache(maxsize=32)
def _table(family: str, shape: float) -> Array:
    kind = ALL_FAMILIES[family]
    nodes = (1 + np.cos(np.pi * (np.arange(LANES) + 0.5) / LANES)) / 2
    octave, piece = np.divmod(np.arange(_OCTAVES * 8), 8)
    squared = 2.0 ** (octave[:, None] - 127) * (1 + (piece[:, None] + nodes) / 8)
    values = kind.bounded - kind.gamma(np.sqrt(squared), shape)
    level = values[:, :1]  # fitting the small remainder loses fewer digits
    table = np.linalg.solve(np.vander(nodes - 0.5, increasing=True), (values - level).T).T.copy()
    table[:, :1] += level
    table[8] = [kind.bounded, *[0] * (LANES - 1)]  # the piece that lag 0 falls in
    return table


def compile_model(
    model: VariogramModel, tolerance: float = 1e-100, *, repeats: bool = False, timed: bool = False
) -> Covariance:
    """Samples of different variables share a nugget if they are within `tolerance`.

    With `repeats`, so do points of one variable, such as a noisy sample and a target at it. A model
    that has a time, or is said to be `timed`, takes points with times.
    """
    rows: list[list[float]] = []
    tables: dict[tuple[str, float], int] = {}
    structures, several = continuous_structures(model), bool(model.structures[0].sills)
    timed = timed or has_time(model)
    if several:
        structures.append(Structure("nugget", 1.0).with_sills(nugget_sills(model)))
    elif timed:
        structures += [each for each in model.structures if each.is_noise]
    elif repeats:
        structures.append(Structure("nugget", model.nugget))
    for each in structures:
        for number, part in enumerate(each.parts):
            form = _CLOSED_FORMS.index(part.family) if part.family in _CLOSED_FORMS else _TABLE
            table = (
                tables.setdefault((part.family, part.shape), len(tables)) if form == _TABLE else 0
            )
            reach, duration = part.range, part.time_range or np.inf
            if form == _NUGGET:
                reach, duration = (
                    max(tolerance, 2e-100),
                    np.inf if part.over == "space" else _INSTANT,
                )
            stretch = part.ellipsoid.matrix / reach * (part.over != "time")
            sill, continues = 1.0 if several else part.sill, number < len(each.factors)
            rows.append([form, sill, table, *stretch.ravel(), 1 / duration, each.load, continues])
    bounded = (each.matrix.diagonal() * each.kind.bounded for each in model.structures)
    loads, sills = zip(*((each.load, each.sill) for each in model.structures), strict=True)
    return Covariance(
        np.array(rows, float).reshape(-1, _CONTINUES + 1),
        np.array([_table(*each) for each in tables], float).reshape(-1, _OCTAVES * 8, LANES),
        0.0 if several or repeats or timed else float(model.nugget),
        np.array(sum(bounded), float),
        np.array([loadings(each.matrix) for each in structures]) if several else _NO_LOADINGS,
        np.bincount(loads, sills) if timed else _NO_TIME,
    )


def without_nugget(model: Covariance, nuggets: Array) -> Covariance:
    """`nuggets` are each variable's."""
    end = len(model.structures) - (len(model.variances) > 1)
    return Covariance(
        model.structures[:end], model.tables, 0.0, model.variances - nuggets, model.loadings[:end]
    )


@inlined
def _decay(x: Vector) -> Vector:
    """exp(-3x) for x ≥ 0, as 2^n times a polynomial. libm's exp is not vectorised."""
    x = minimum(x, 40.0)
    rounded = fma(x, _HALVINGS, _ROUNDER)
    r = fma(x, _HALVINGS, _ROUNDER - rounded)
    r2, c = r * r, _POWER_OF_TWO
    even, odd = splat(c[8]), splat(c[9])
    for a, b in ((c[6], c[7]), (c[4], c[5]), (c[2], c[3]), (c[0], c[1])):
        even, odd = fma(even, r2, a), fma(odd, r2, b)
    return fma(odd, r2, fma(even, r, 1.0)) * shift_left(rounded, 52)


@inlined
def _tabulated(table: Array, squared: Vector) -> Vector:
    scaled = minimum(maximum(squared, _SMALLEST), _LARGEST) * _TO_ROW
    row = shift_right(scaled, 49)
    t = fraction(shift_left(scaled, 3)) - 1.5
    c0, c1, c2, c3, c4, c5, c6, c7 = gather_rows(table, row)
    t2 = t * t
    low, high = fma(fma(c3, t, c2), t2, c1 * t), fma(fma(c7, t, c6), t2, fma(c5, t, c4))
    return fma(high, t2 * t2, low) + c0


@inlined
def unit_covariance(form: int, table: Array, squared: Vector) -> Vector:
    """The covariance of a structure with a sill of 1, at squared distances in ranges."""
    if form == _SPHERICAL:
        squared = minimum(squared, 1.0)
        return fma(sqrt(squared), fma(squared, 0.5, -1.5), 1.0)
    if form == _EXPONENTIAL:
        return _decay(sqrt(squared))
    if form == _GAUSSIAN:
        return _decay(squared)
    if form == _LINEAR:
        return 0.0 - sqrt(squared)
    if form == _NUGGET:
        return select(squared <= 1.0, 1.0, 0.0)
    if form == _HOLE:
        angle = np.pi * sqrt(squared)
        return select(angle > 0.0, sine(angle) / angle, 1.0)
    return _tabulated(table, squared)


@inlined
def _mapped(structures: Array, s: int, x: Vector, y: Vector, z: Vector) -> tuple[Vector, ...]:
    return (
        fma(x, structures[s, 3], fma(y, structures[s, 4], z * structures[s, 5])),
        fma(x, structures[s, 6], fma(y, structures[s, 7], z * structures[s, 8])),
        fma(x, structures[s, 9], fma(y, structures[s, 10], z * structures[s, 11])),
    )


def placing_for(model: Covariance, size: int) -> Array:
    """Room for so many vectors of points, as `place` leaves them, and for one of targets.

    With time, a last slab has each point's timing, and then room for a product of factors.
    """
    if len(model.by_load):
        return vectors(len(model.structures) + 1, size + 1, max(3, len(model.by_load) + 1))
    return vectors(len(model.structures), size + 1, 3 + model.loadings.shape[2])


@inlined
def timing_at(placed: Array, i: int) -> int:
    """Where the timing of the points placed[:, i] begins."""
    return placed.shape[2] * ((len(placed) - 1) * placed.shape[1] + i)


@helper
def _add_in_time(
    model: Covariance,
    placed: Array,
    size: int,
    point: tuple[Vector, Vector, Vector],
    own: int,
    weight: Vector,
    out: Array,
    start: int,
) -> None:
    """`add_covariances` for a model with time. The point has the timing of placed[own]."""
    structures, width = model.structures, placed.shape[2]
    mine, theirs, continued = timing_at(placed, own), timing_at(placed, 0), False
    for s in range(len(structures)):
        form, load = np.int64(structures[s, 0]), np.int64(structures[s, _LOAD])
        table, first = model.tables[np.int64(structures[s, 2])], s * placed.shape[1]
        u, v, w = _mapped(structures, s, point[0], point[1], point[2])
        time, pace, continues = (
            get(placed, mine),
            structures[s, _TIME_SCALE],
            structures[s, _CONTINUES] > 0,
        )
        sill, last = splat(structures[s, 1]), weight * get(placed, mine + load) if load else weight
        for i in range(size):
            at, timing = width * (first + i), theirs + width * i
            du, dv, dw = get(placed, at) - u, get(placed, at + 1) - v, get(placed, at + 2) - w
            dt = (get(placed, timing) - time) * pace
            value = unit_covariance(form, table, fma(du, du, fma(dv, dv, fma(dw, dw, dt * dt))))
            value = value * (get(placed, timing + width - 1) if continued else sill)
            if continues:
                put(placed, timing + width - 1, value)
            else:
                value = value * get(placed, timing + load) if load else value
                put(out, start + i, fma(last, value, get(out, start + i)))
        continued = continues


@helper
def place(structures: Array, points: Array, size: int, placed: Array) -> None:
    """Map (size, 3) vectors into each structure's own space."""
    for s in range(len(structures)):
        for i in range(size):
            x, y, z = get(points, 3 * i), get(points, 3 * i + 1), get(points, 3 * i + 2)
            u, v, w = _mapped(structures, s, x, y, z)
            at = placed.shape[2] * (s * placed.shape[1] + i)
            put(placed, at, u)
            put(placed, at + 1, v)
            put(placed, at + 2, w)


@helper
def place_variables(loadings: Array, variables: Vector, i: int, placed: Array) -> None:
    """Give the points placed[:, i] the loadings of their variables."""
    for s in range(len(loadings)):
        for factor in range(loadings.shape[2]):
            own = splat(0.0)
            for variable in range(loadings.shape[1]):
                own = select(variables == variable, loadings[s, variable, factor], own)
            put(placed, placed.shape[2] * (s * placed.shape[1] + i) + 3 + factor, own)


@helper
def add_covariances(
    model: Covariance,
    count: int,
    placed: Array,
    size: int,
    point: tuple[Vector, Vector, Vector],
    own: int,
    weight: Vector,
    out: Array,
    start: int,
) -> None:
    """Add weight times C(point, placed[i]) to the vectors out[start + i], for `count` structures.

    The point has the loadings of placed[own].
    """
    structures, width = model.structures, placed.shape[2]
    if len(model.by_load):
        _add_in_time(model, placed, size, point, own, weight, out, start)
        return
    for s in range(count):
        form, sill = np.int64(structures[s, 0]), weight * structures[s, 1]
        table, first = model.tables[np.int64(structures[s, 2])], s * placed.shape[1]
        u, v, w = _mapped(structures, s, point[0], point[1], point[2])
        for i in range(size):
            at = width * (first + i)
            du, dv, dw = get(placed, at) - u, get(placed, at + 1) - v, get(placed, at + 2) - w
            value = unit_covariance(form, table, fma(du, du, fma(dv, dv, dw * dw)))
            if width > 3:
                product = splat(0.0)
                for factor in range(3, width):
                    mine = get(placed, width * (first + own) + factor)
                    product = fma(mine, get(placed, at + factor), product)
                value = value * product
            put(out, start + i, fma(sill, value, get(out, start + i)))


@inlined
def structures_for(model: Covariance, support: int) -> int:
    """How many reach a target that is the mean of so many points. In a block, no nugget does."""
    return len(model.structures) - (support > 1 and len(model.variances) > 1)


def covariance_matrix(model: Covariance, targets: Locations, points: Locations) -> Array:
    """The (m, n) covariances, without `model.nugget`, of m targets with n points."""
    count, groups, origin = points.size, -(-points.size // LANES), points.coords[0]
    padded, variables = np.zeros((groups * LANES, 3)), np.zeros(groups * LANES)
    padded[:count], variables[:count] = points.coords - origin, points.variable_numbers
    lanes = np.ascontiguousarray(padded.reshape(groups, LANES, 3).transpose(0, 2, 1))
    out = np.zeros((targets.size, groups * LANES))
    relative = np.ascontiguousarray(targets.coords - origin).reshape(targets.size, -1, 3)
    placed = placing_for(model, groups)
    if loads := len(model.by_load):
        timing = np.zeros((groups * LANES, loads))
        timing[:count] = points.timing[:, :loads]
        placed[-1, :groups, :loads] = timing.reshape(groups, LANES, loads).transpose(0, 2, 1)
    _fill(model, targets._replace(coords=relative), lanes, variables, placed, out)
    return out[:, :count]


@kernel
def _fill(
    model: Covariance,
    targets: Locations,
    points: Array,
    variables: Array,
    placed: Array,
    out: Array,
) -> None:
    support = targets.coords
    groups, share = len(points), splat(1 / support.shape[1])
    count = structures_for(model, support.shape[1])
    place(model.structures, points, groups, placed)
    for i in range(groups):
        place_variables(model.loadings, get(variables, i), i, placed)
    for t in range(len(support)):
        own = splat(np.float64(targets.variables[t]) if len(targets.variables) else 0.0)
        place_variables(model.loadings, own, groups, placed)
        for j in range(len(model.by_load)):
            put(placed, timing_at(placed, groups) + j, splat(targets.timing[t, j]))
        for q in range(support.shape[1]):
            point = splat(support[t, q, 0]), splat(support[t, q, 1]), splat(support[t, q, 2])
            add_covariances(model, count, placed, groups, point, groups, share, out, t * groups)
