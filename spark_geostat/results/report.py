"""The frame of every report: the data first, and the job that reproduces it last."""

from collections.abc import Sequence

import numpy as np

from spark_geostat.data import Samples
from spark_geostat.methods.markov.strata import proportions
from spark_geostat.process import MarkovModel, Model
from spark_geostat.results.plots.page import Code, Section, render_page
from spark_geostat.results.provenance import Provenance, job_text


def report_page(
    provenance: Provenance, sections: Sequence[Section], notices: Sequence[str], job: str | None
) -> str:
    facts = {name.capitalize(): f"{count:,}" for name, count in provenance.counts.items()}
    facts |= {
        "Model": provenance.model_text or "none",
        **provenance.facts,
        "Engine": provenance.engine,
    }
    notices = [*provenance.reasons, *notices]
    summary = Section(
        "Data", [facts, *([_described(provenance.samples)] if provenance.samples else []), *notices]
    )
    ending = Section(
        "Job file",
        [
            "Save this as job.toml, then: spark-geostat run job.toml",
            Code(job or _library_job(provenance)),
        ],
    )
    return render_page(
        f"{provenance.command}: {provenance.samples.name}"
        if provenance.samples
        else provenance.command,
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


def _library_job(provenance: Provenance) -> str:
    """A library call read no file, so its job can only name stand-ins."""
    options = {"input": "samples.csv", **provenance.options, "out": ["report.html"]}
    if provenance.samples:
        options |= {
            "value": provenance.samples.name,
            "crs": provenance.samples.crs,
            **dict(zip("xyz", provenance.samples.names, strict=False)),
        }
        options["secondary"] = [each.name for each in provenance.samples.secondaries] or None
    model = options.get("model")
    if isinstance(model, MarkovModel) or (isinstance(model, Model) and model.transform):
        options["model"] = "model.json"
    return "# From a library call: save its inputs under the file names below.\n" + job_text(
        provenance.command, options
    )
