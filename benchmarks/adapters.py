"""Each tool on a workload, through its public interface. Only the computation is timed.

An adapter returns estimates and variances, semivariances, or realizations by point; or None if the
tool cannot do the job.
"""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import spark_geostat as sg
from benchmarks.measure import Measured, timed
from benchmarks.workloads import BINS, MAX_LAG, RADIUS, Workload
from spark_geostat.base import Array
from spark_geostat.process import VariogramModel
from spark_geostat.process.variogram import continuous_structures, search_ellipsoid

REPEATS = 3


def _best(function: Callable[[], Any]) -> Measured:
    """The best of three for every tool, unless one run is long."""
    first = timed(function)
    return (
        first
        if first.seconds > 3
        else min(first, timed(function, REPEATS - 1), key=lambda each: each.seconds)
    )


def product(job: Workload) -> Measured:
    (coords, values), targets = job.data(), job.targets()
    other = job.secondary() if job.secondary else None

    def run(count: int | None = None, at: sg.Grid | Array = targets) -> Any:
        secondary = {"other": sg.Samples(*other)} if other else None
        samples = sg.Samples(coords[:count], values[:count], secondary=secondary)
        if job.kind == "variogram":
            return sg.variogram(samples, max_lag=MAX_LAG, bins=BINS, engine="local")
        options: dict[str, Any] = {"neighbors": job.neighbors or "all", "engine": "local"}
        if job.kind == "kriging":
            return sg.krige(samples, at, job.model, **options)
        options |= {"radius": RADIUS, "path": job.path, "transform": "none", "seed": 1}
        return sg.simulate(samples, at, job.model, realizations=job.realizations, **options)

    run(99, coords[99:108])  # compiles or loads the kernels
    found = _best(run)
    if job.kind == "variogram":
        return found._replace(value=found.value.gamma)
    if job.kind == "kriging":
        return found._replace(value=[found.value.estimate.ravel(), found.value.variance.ravel()])
    assert isinstance(targets, sg.Grid)
    drawn = np.isin(targets.coords() @ [1, 1j], job.points() @ [1, 1j])
    return found._replace(value=found.value.values.reshape(job.realizations, -1)[:, drawn])


def boitata(job: Workload) -> Measured | None:
    import boitata as peer

    data, points, model = job.data(), job.points(), VariogramModel.parse(job.model)
    if job.kind == "variogram":
        return _best(lambda: peer.experimental_variogram(*data, MAX_LAG / BINS, MAX_LAG).gammas)
    if job.neighbors is None or job.path == "shared" or "matern" in job.model:
        return None
    shape = search_ellipsoid(model)
    structures = [(each.family, each.sill, each.range) for each in continuous_structures(model)]
    variogram = peer.Variogram(
        structures, nugget=model.nugget, rotation=(shape.azimuth, 0, 0), ratios=(shape.ratio, 1)
    )
    if job.kind == "simulation":
        simulator = peer.SGS(variogram, peer.Search(RADIUS, max_samples=job.neighbors))
        return _best(
            lambda: np.array(
                simulator.fit(*data).simulate(points, n=job.realizations, keep=True).realizations
            )
        )
    search = peer.Search(2 * float(np.ptp(points, axis=0).max()), max_samples=job.neighbors)
    return _best(
        lambda: (
            peer.OrdinaryKriging(variogram, search).fit(*data).predict(points, return_variance=True)
        )
    )


def krigekit(job: Workload) -> Measured | None:
    import krigekit as peer

    if (
        job.neighbors is None
        or "matern" in job.model
        or (job.realizations > 1 and job.path != "shared")
    ):
        return None
    data, points, model = job.data(), job.points(), VariogramModel.parse(job.model)
    if job.secondary:
        noise, structure = model.structures
        coords, values = zip(data, job.secondary(), strict=True)
        shared = {"vtype": structure.family[:3], "a_major": structure.range}
        pairs = {
            (i + 1, j + 1): shared | {"nugget": noise.sills[i][j], "sill": structure.sills[i][j]}
            for i, j in ((0, 0), (0, 1), (1, 1))
        }
        both = _best(
            lambda: peer.cokriging(
                list(coords), list(values), points, pairs, nmax=job.neighbors, std_ck=True
            )
        )
        return both._replace(value=[both.value[0][:, 0], both.value[1][:, 0, 0]])
    shape = search_ellipsoid(model)
    structures = [
        {
            "vtype": each.family[:3],
            "nugget": 0.0 if i else model.nugget,
            "sill": each.sill,
            "a_major": each.range,
        }
        | {"a_minor1": each.range * shape.ratio, "azimuth": shape.azimuth}
        for i, each in enumerate(continuous_structures(model))
    ]
    if job.kind == "kriging":
        return _best(
            lambda: peer.ordinary_kriging(
                *data,
                points,
                structures,
                nmax=job.neighbors,
                search_anis1=shape.ratio,
                search_azimuth=shape.azimuth,
            )
        )
    random = np.random.default_rng(1)
    path, normals = (
        random.permutation(len(points)) + 1,
        random.normal(size=(len(points), 1, job.realizations)),
    )
    found = _best(
        lambda: peer.sequential_gaussian_simulation(
            *data,
            points,
            structures[0],
            job.realizations,
            nmax=job.neighbors,
            randpath=path,
            sample=normals,
        )
    )
    return found._replace(value=found.value.reshape(len(points), -1).T)


def pykrige(job: Workload) -> Measured | None:
    from pykrige.ok import OrdinaryKriging

    coords, values = job.data()
    model = VariogramModel.parse(job.model)
    if (
        job.kind != "kriging" or len(values) > 10_000 or "spherical" not in job.model
    ):  # it holds all pairs
        return None
    parameters = {
        "nugget": model.nugget,
        "psill": model.sill - model.nugget,
        "range": model.structures[1].range,
    }
    local, (x, y) = (
        {"backend": "C", "n_closest_points": job.neighbors} if job.neighbors else {},
        job.points().T.copy(),
    )
    return _best(
        lambda: np.array(
            OrdinaryKriging(*coords.T, values, "spherical", parameters).execute(
                "points", x, y, **local
            )
        )
    )


def gstat(job: Workload) -> Measured | None:
    if (job.kind == "kriging" and job.neighbors is None) or (
        job.realizations > 1 and job.path != "shared"
    ):
        return None
    model, (coords, values) = VariogramModel.parse(job.model), job.data()
    variogram = f'vgm({model.nugget}, "Nug", 0)'
    for each in continuous_structures(model):
        scale = {"spherical": 1, "exponential": 3, "matern": 3 * (2 * each.shape) ** 0.5}[
            each.family
        ]
        anisotropy = (
            ""
            if each.ellipsoid.isotropic
            else f", anis = c({each.ellipsoid.azimuth}, {each.ellipsoid.ratio})"
        )
        shape = f'{each.sill}, "{each.family[:3].title()}", {each.range / scale}'
        variogram = f"vgm({shape}, kappa = {each.shape or 0.5}, add.to = {variogram}{anisotropy})"
    kriging = f"krige(v ~ 1, samples, targets, {variogram}, nmax = {job.neighbors}, debug.level = 0"
    binning = f"cutoff = {MAX_LAG}, width = {MAX_LAG / BINS}"
    call = {
        "variogram": f"variogram(v ~ 1, samples, {binning})$gamma",
        "kriging": f"unlist({kriging})@data, use.names = FALSE)",
        "simulation": (
            f"unlist({kriging}, beta = 0, maxdist = {RADIUS}, nsim = {job.realizations})@data, "
            "use.names = FALSE)"
        ),
    }[job.kind]
    script = f"""library(sp); library(gstat)
        numbers <- function(name) readBin(name, "double", file.size(name) / 8)
        places <- function(name)
            SpatialPoints(matrix(numbers(name), ncol = {coords.shape[1]}, byrow = TRUE))
        samples <- SpatialPointsDataFrame(places("coords"), data.frame(v = numbers("values")))
        targets <- places("points")
        seconds <- system.time(result <- {call})[["elapsed"]]
        peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
        peak <- as.numeric(gsub("[^0-9]", "", peak))
        writeBin(c(seconds, peak, result), "result")"""
    points = job.points() if job.kind != "variogram" else coords[:2]
    with tempfile.TemporaryDirectory() as folder:
        for name, array in {"coords": coords, "values": values, "points": points}.items():
            array.tofile(Path(folder, name))
        subprocess.run(["Rscript", "-e", script], cwd=folder, check=True, capture_output=True)
        result = np.fromfile(Path(folder, "result"))
    return Measured(
        result[0],
        result[2:] if job.kind == "variogram" else result[2:].reshape(-1, len(points)),
        result[1] * 1024 / 1e6,
    )


def installed() -> dict[str, Callable[[Workload], Measured | None]]:
    peers = {
        each.__name__: each for each in (boitata, krigekit, pykrige) if find_spec(each.__name__)
    }
    has_gstat = (
        shutil.which("Rscript")
        and subprocess.run(["Rscript", "-e", "library(gstat)"], capture_output=True).returncode == 0
    )
    return peers | ({"gstat": gstat} if has_gstat else {})
