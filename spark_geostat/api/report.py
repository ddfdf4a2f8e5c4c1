"""The frame of every report: the data first, and the job that reproduces it last."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.api.run import Run, job_text
from spark_geostat.markov.strata import proportions
from spark_geostat.models.markov import MarkovModel
from spark_geostat.plots.page import Code, Section, page
from spark_geostat.spatial.samples import Samples


def report_page(
    run: Run, sections: Sequence[Section], notices: Sequence[str], job: str | None
) -> str:
    facts = {name.capitalize(): f"{count:,}" for name, count in run.counts.items()}
    facts |= {"Model": run.model_text or "none", "Engine": run.engine}
    summary = Section(
        "Data", [facts, *([_described(run.samples)] if run.samples else []), *notices]
    )
    ending = Section(
        "Job file",
        ["Save this as job.toml, then: spark-geostat run job.toml", Code(job or _library_job(run))],
    )
    return page(
        f"{run.command}: {run.samples.name}" if run.samples else run.command,
        [summary, *sections, ending],
    )


def _described(samples: Samples) -> dict[str, str]:
    facts = {"CRS": samples.crs or "not given"}
    facts |= {
        f"Extent in {name}": f"{c.min():.10g} to {c.max():.10g}"
        for name, c in zip(samples.names, samples.coords.T, strict=True)
    }
    if samples.categories:
        shares = zip(samples.categories, proportions(samples), strict=True)
        return facts | {f"Share of {name}": f"{share:.1%}" for name, share in shares}
    values = samples.values
    numbers = {
        "Least": values.min(),
        "Median": np.median(values),
        "Mean": values.mean(),
        "Greatest": values.max(),
        "Standard deviation": values.std(),
    }
    return facts | {name: f"{value:.5g}" for name, value in numbers.items()}


def _library_job(run: Run) -> str:
    """A library call read no file, so its job can only name stand-ins."""
    options = {"input": "samples.csv", **run.options, "out": ["report.html"]}
    if run.samples:
        options |= {
            "value": run.samples.name,
            "crs": run.samples.crs,
            **dict(zip("xyz", run.samples.names, strict=False)),
        }
    if isinstance(options.get("model"), MarkovModel):
        options["model"] = "model.json"
    return "# From a library call: save its inputs under the file names below.\n" + job_text(
        run.command, options
    )
