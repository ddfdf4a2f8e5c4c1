"""A sparse stand-in for the inverse of the covariance matrix (Vecchia, 1988).

In order from coarse to fine, each sample is kriged from its nearest predecessors. The errors, over
their standard deviations, are nearly independent; so with U the map from values to these, UᵀU is
nearly K⁻¹. For a model without a sill the kriging is intrinsic, and U cancels what it must.

Where many noisy samples crowd together, their mean says far more than any few neighbours can. So
the same is done for the means of ever larger crowds, and the inverses are added.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.data import Space
from spark_geostat.engines import LocalEngine
from spark_geostat.methods.kriging.iterative.ordering import metrics_of
from spark_geostat.numerics.kernels.covariance import Covariance
from spark_geostat.numerics.kernels.factoring import Data
from spark_geostat.numerics.kernels.systems import VARIANCE, Sites, solve_systems
from spark_geostat.numerics.search import Neighborhoods, Search, SearchIndex, index_of
from spark_geostat.numerics.search.neighbors import unite_neighborhoods
from spark_geostat.numerics.search.order import coarse_to_fine
from spark_geostat.numerics.summation.cloud import Cloud

_NEIGHBORS, _MORE_NEIGHBORS = 20, 10
"""`_NEIGHBORS` are taken in the roughest structure's metric, and `_MORE_NEIGHBORS` in each other
metric. In 3D or for a spline, the roughest takes both."""
_CHUNK, _BLOCK_ROWS, _MOST_BLOCKS = 4_096, 2**17, 8
_CROWD_GROWTH, _NOISY = 24, 10.0
"""Each level's crowds are up to `_CROWD_GROWTH` times as large as the last's. In a crowd, the field
varies at most `_NOISY` times as much as the mean of the noise."""


class Preconditioner:
    """Multiplies a residual by a sparse approximation of K⁻¹.

    smooth: the `model` without its nugget.
    noise: each sample's nugget plus error variance.
    order: the samples from coarse to fine.
    clouds: the samples in the model's metrics, the roughest first.
    """

    def __init__(
        self,
        model: Covariance,
        smooth: Covariance,
        data: Data,
        noise: Array,
        order: Array,
        clouds: Sequence[Cloud],
        space: Space,
        threads: LocalEngine,
    ) -> None:
        self._threads = threads
        first = _NEIGHBORS + _MORE_NEIGHBORS * (space.dims == 3 or data.intrinsic > 1)
        first -= _MORE_NEIGHBORS // 2 * (len(model.variances) > 1)
        searches = [
            Search(_MORE_NEIGHBORS if i else first, ellipsoid=cloud.radial.ellipsoid)
            for i, cloud in enumerate(metrics_of(clouds))
        ] or [Search(1)]
        # In the order of a tree, near samples are near in memory, and a crowd is a run of them.
        self._compact = clouds[0].order if clouds else order
        self._slots = np.argsort(self._compact)
        data = reorder_data(data, self._compact)
        blocks = _factor(model, data, self._slots[order], searches, space, threads)
        self._blocks = [(None, block) for block in blocks]
        noise = np.broadcast_to(noise, len(order))[self._compact]
        variables = data.points.variable_numbers
        for variable in range(variables.max() + 1) if clouds else ():
            for means, crowds in _crowds(noise, data, clouds[0], variables == variable):
                order = coarse_to_fine(clouds[0].to_isotropic(crowds.points.coords))
                blocks = _factor(smooth, crowds, order, searches, space, threads)
                self._blocks += [(means, block) for block in blocks]

    def __call__(self, residual: Array) -> Array:
        found, residual = np.zeros_like(residual), residual[self._compact]
        for part in self._threads.map(_apply, residual, self._blocks, "Preconditioning"):
            found += part
        return found[self._slots]


def _apply(residual: Array, job: tuple[Any, Any]) -> Array:
    means, block = job
    if means is None:
        return block.T @ (block @ residual)
    return means.T @ (block.T @ (block @ (means @ residual)))


def _crowds(noise: Array, data: Data, cloud: Cloud, own: Array) -> Iterator[tuple[Any, Data]]:
    """Yield, level by level, the matrix that averages crowds of `own` samples, and the means."""
    from scipy import sparse

    size, (_, boxes, links) = data.points.size, cloud.tree
    rows, links = np.flatnonzero(own), np.append(0, np.cumsum(own))[links[:, :2]]
    counts = links[:, 1] - links[:, 0]
    totals = np.concatenate([[0], np.cumsum(noise[rows])])
    of_mean = (totals[links[:, 1]] - totals[links[:, 0]]) / np.maximum(counts, 1) ** 2.0
    roughness = cloud.radial.roughness(np.linalg.norm(boxes[:, 4:7] - boxes[:, :3], axis=1) / 4)
    for most in _CROWD_GROWTH ** np.arange(1, 1 + math.ceil(math.log(size + 1, _CROWD_GROWTH))):
        eligible = np.flatnonzero((counts <= most) & (roughness < _NOISY * of_mean))
        eligible = eligible[np.lexsort((-counts[eligible], links[eligible, 0]))]
        reached = np.maximum.accumulate(np.concatenate([[0], links[eligible, 1]]))[:-1]
        large = counts[eligible] > 3 * most / _CROWD_GROWTH
        nodes = eligible[(links[eligible, 0] >= reached) & large]
        if not len(nodes):
            return
        ends = np.concatenate([[0], np.cumsum(counts[nodes])])
        members = np.arange(ends[-1]) + np.repeat(links[nodes, 0] - ends[:-1], counts[nodes])
        shares = np.repeat(1 / counts[nodes], counts[nodes])
        means = sparse.csr_matrix((shares, rows[members], ends), (len(nodes), size))
        terms, errors = means @ data.drift, of_mean[nodes] + roughness[nodes] / _NOISY
        rank = np.linalg.matrix_rank(terms.T @ terms) if data.intrinsic else 0
        if len(nodes) > data.intrinsic and rank == data.intrinsic:
            points = data.points.take(rows[links[nodes, 0]])
            points = points._replace(coords=means @ data.points.coords)
            yield means, data._replace(points=points, errors=errors, drift=terms)


def _factor(
    model: Covariance,
    data: Data,
    order: Array,
    searches: Sequence[Search],
    space: Space,
    threads: LocalEngine,
) -> list[Any]:
    """The rows of U, in a few sparse blocks."""
    from scipy import sparse

    size, anchors = len(order), data.intrinsic
    order = _put_anchors_first(order, data.drift[:, :anchors]).astype(np.int32)
    ranked = reorder_data(data, order)
    rows: list[Any] = []
    ends = [size >> 2 * i for i in range(16) if not i or size >> 2 * i > _CHUNK][::-1]
    # Each stretch is searched in a tree of the samples up to its end, as in a simulation.
    for start, stop in itertools.pairwise([anchors, *ends]):
        indexes = [index_of(ranked.points.take(slice(stop)), each, space) for each in searches]
        chunks = [start + np.arange(s.start, s.stop) for s in spans(stop - start, _CHUNK)]
        shared = model, ranked, order, indexes
        rows += threads.map(_factor_rows, shared, chunks, "Preconditioning")
    count, blocks = min(math.ceil(size / _BLOCK_ROWS), _MOST_BLOCKS), []
    for part in reversed(spans(len(rows), math.ceil(len(rows) / count) or 1)):
        blocks.append(sparse.vstack(rows[part], format="csr"))
        del rows[part]
    return blocks


def reorder_data(data: Data, order: Array) -> Data:
    """The samples' geometry in another order, with the intrinsic drift terms alone."""
    errors = data.errors[order] if len(data.errors) else data.errors
    terms = np.ascontiguousarray(data.drift[order, : data.intrinsic])
    points = data.points.take(order)
    return data._replace(points=points, values=np.empty(0), errors=errors, drift=terms, means=1)


def _put_anchors_first(order: Array, terms: Array) -> Array:
    """Move to the front some samples that determine a spline's linear terms, for every row."""
    from scipy.linalg import qr

    if terms.shape[1] < 2:
        return order
    anchors = qr(terms.T, mode="r", pivoting=True)[1][: terms.shape[1]]
    return np.concatenate([anchors, order[~np.isin(order, anchors)]])


def _factor_rows(shared: tuple[Covariance, Data, Array, list[SearchIndex]], ranks: Array) -> Any:
    """The rows of U for the samples at some ranks of the order, as a sparse matrix."""
    from scipy import sparse

    model, data, order, indexes = shared
    near = _predecessors(data, indexes, ranks)
    sites = Sites.at_points(model, data.points.take(ranks), data.drift[ranks])
    data = data._replace(tolerance=-1.0)
    solution, weights = solve_systems(model, data, near, sites, weights=True)
    variance = solution[VARIANCE] + (data.errors[ranks] if len(data.errors) else 0.0)
    variance = np.maximum(variance, 1e-13 * (model.variance or variance.max()) + 1e-300)
    entries = np.column_stack([np.ones(len(ranks)), -weights]) / np.sqrt(variance)[:, None]
    columns = order[np.column_stack([ranks, near.members])]
    starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
    return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), (len(ranks), len(order)))


def _predecessors(data: Data, indexes: list[SearchIndex], ranks: Array) -> Neighborhoods:
    """Each sample's nearest earlier samples in every metric, together with any anchors."""
    found = [index.find(data.points.coords[ranks], before=ranks).per_target() for index in indexes]
    if (anchors := data.intrinsic) > 1:
        found.append((np.tile(np.arange(anchors), (len(ranks), 1)), np.full(len(ranks), anchors)))
    return unite_neighborhoods(found)
