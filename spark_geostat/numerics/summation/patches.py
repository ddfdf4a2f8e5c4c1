"""One smooth band of a covariance, convolved on a lattice over one box."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_geostat.base import Array, spans
from spark_geostat.engines import LocalEngine
from spark_geostat.numerics.kernels.lattice import NODES, Placement, spread
from spark_geostat.numerics.summation.radial import Radial

_TAIL, _MARGIN = 8, 24
"""Margins for a band's spline coefficients, in lattice steps.

The coefficients extend _TAIL beyond the band's support, and truncating the band disturbs them for
_MARGIN.
"""
_SLAB = 2**16


@dataclass(frozen=True, eq=False)
class Patch:
    """A lattice on which one band of the covariance is summed, for the targets in one box.

    inner, outer: the two cutoff radii (rims) that define the band.
    place: the lattice's origin and step.
    region: the box of the targets, as its lowest and highest corner.
    sources: the rows of the points that contribute.
    nodes: the lattice's size along x, y and z, which covers the region and the sources.
    periods: the FFT lengths, which are larger so that the convolution does not wrap around.
    lags: the largest offset between two nodes that matters along each axis, in steps.
    """

    inner: float
    outer: float
    place: Placement
    region: Array
    sources: Array
    nodes: tuple[int, ...]
    periods: tuple[int, ...]
    lags: tuple[int, ...]

    @classmethod
    def over(
        cls, region: Array, box: Array, sources: Array, step: float, inner: float, outer: float
    ) -> "Patch":
        """Lay a patch over the targets' `region` and the sources' bounding `box`."""
        from scipy.fft import next_fast_len

        sizes = lattice_sizes(region, box, np.array(step), outer)
        nodes, periods, lags = sizes.astype(int).tolist()
        place = Placement(np.minimum(region[0], box[0]), step)
        periods = [next_fast_len(each, real=True) for each in periods]
        return cls(inner, outer, place, region, sources, tuple(nodes), tuple(periods), tuple(lags))

    @property
    def spectrum_key(self) -> tuple[object, ...]:
        """A key such that patches with equal keys have the same spectrum."""
        return self.inner, self.outer, self.place.step, self.periods, self.lags

    def spectrum(self, radial: Radial) -> Array:
        """The Fourier transform of the band's B-spline coefficients: real, indexed (x, z, y).

        The spline filter is applied twice, since both sources and targets are interpolated.
        """
        from scipy import fft, ndimage

        step = self.place.step
        counts = [min(n + _MARGIN, self.outer / step + _TAIL) if n else 0 for n in self.lags[::-1]]
        z, y, x = np.ix_(*(np.arange(int(n) + 1) ** 2.0 for n in counts))
        band = radial.band(step * np.sqrt(z + y + x), self.inner, self.outer)
        for axis, lags in enumerate(self.lags[::-1]):
            for _ in range(2 * bool(lags)):
                ndimage.spline_filter1d(band, NODES - 1, axis, band, mode="mirror")
            band = np.take(band, range(lags + 1), axis)
        for axis, period in enumerate(self.periods[::-1]):
            lags = band.shape[axis] - 1
            cycle = np.zeros((*band.shape[:axis], period, *band.shape[axis + 1 :]))
            mirrored = np.moveaxis(band, axis, 0)[np.r_[: lags + 1, lags:0:-1]]
            np.moveaxis(cycle, axis, 0)[np.r_[: lags + 1, -lags:0]] = mirrored
            band = fft.rfft(cycle, axis=axis).real
        z, y = (np.r_[: n // 2 + 1, (n - 1) // 2 : 0 : -1] for n in self.periods[:0:-1])
        return np.ascontiguousarray(band.transpose(2, 0, 1)[:, z][:, :, y])

    def convolve(
        self, spectrum: Array, points: Array, weights: Array, threads: LocalEngine
    ) -> Array:
        """Spread the weights onto the lattice, and convolve them with the band.

        The result is the coefficients of a spline that gives the band's sum anywhere in the region.
        The transform goes a slab at a time, which stays in cache, and skips the empty padding.
        """
        width, height, depth = self.nodes
        lattice = np.zeros((depth, height, width))
        spread(self.place, points, self.sources, weights, lattice)
        rows, waves = lattice.reshape(-1, width), np.empty((len(spectrum), depth * height), complex)
        strips = spans(len(rows), max(_SLAB // self.periods[0], 8))
        slabs = spans(len(spectrum), max(_SLAB // spectrum[0].size, 1))
        for task, parts in ((_fft_x, strips), (_convolve_yz, slabs), (_ifft_x, strips)):
            list(threads.map(task, _FftJob(self, rows, waves, spectrum), parts, "Summing"))
        return lattice


class _FftJob(NamedTuple):
    """The arrays that the threads of one convolution share.

    rows: the lattice, as rows along x.
    waves: the Fourier transforms of those rows, indexed (frequency, row).
    """

    patch: Patch
    rows: Array
    waves: Array
    spectrum: Array


def _fft_x(job: _FftJob, part: slice) -> None:
    from scipy import fft

    job.waves[:, part] = fft.rfft(job.rows[part], job.patch.periods[0]).T


def _convolve_yz(job: _FftJob, part: slice) -> None:
    from scipy import fft

    (_, height, depth), periods = job.patch.nodes, job.patch.periods
    slab = fft.fft(job.waves[part].reshape(-1, depth, height), periods[1])
    slab = fft.fft(slab, periods[2], axis=1) if depth > 1 else slab
    slab *= job.spectrum[part]
    slab = fft.ifft(slab, axis=1, overwrite_x=True)[:, :depth] if depth > 1 else slab
    job.waves[part] = fft.ifft(slab, overwrite_x=True)[..., :height].reshape(len(slab), -1)


def _ifft_x(job: _FftJob, part: slice) -> None:
    from scipy import fft

    waves = np.ascontiguousarray(job.waves[:, part].T)
    job.rows[part] = fft.irfft(waves, job.patch.periods[0])[:, : job.rows.shape[1]]


def lattice_sizes(region: Array, box: Array, steps: Array, outer: float) -> Array:
    """A patch's nodes, minimum periods and lags, as (3, ..., 3), for any shape of `steps`."""
    steps = steps[..., None]
    extent = np.maximum(region[1], box[1]) - np.minimum(region[0], box[0])
    nodes = np.floor(extent / steps + 1e-9) + NODES + [2, 0, 0]
    farthest = np.ceil(np.maximum(region[1] - box[0], box[1] - region[0]) / steps) + NODES
    lags = np.minimum(farthest, np.floor(outer / steps + _TAIL))
    periods = np.maximum(np.maximum(farthest + lags + 1, 2 * lags + 1), nodes)
    flat = (extent == 0) & [False, True, True]
    return np.array([np.where(flat, 1, nodes), np.where(flat, 1, periods), np.where(flat, 0, lags)])


def interpolation_errors(
    radial: Radial, step: float, inner: float, outer: float, count: int
) -> Array:
    """The error of the band's spline at the midpoint of each of the first `count` steps."""
    from scipy import ndimage

    values = radial.band(step / 2 * np.arange(2 * (count + _MARGIN) + 1), inner, outer)
    coefficients = ndimage.spline_filter1d(values[::2], NODES - 1, mode="mirror")
    halves = np.array([1, 237, 1682, 1682, 237, 1]) / 3840
    between = ndimage.correlate1d(coefficients, halves, mode="mirror", origin=-1)
    return between[:count] - values[1::2][:count]
