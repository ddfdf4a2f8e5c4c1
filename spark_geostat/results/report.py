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
    """Render a result's `sections` as HTML. `job` is the text of its job file, if it had one."""
    command, samples = provenance.command, provenance.samples
    facts = {name.capitalize(): f"{count:,}" for name, count in provenance.counts.items()}
    facts["Model"] = provenance.model_text or "none"
    facts |= {**provenance.facts, "Engine": provenance.engine}
    tables = [facts, _sample_summary(samples)] if samples else [facts]
    summary = Section("Data", [*tables, *provenance.reasons, *notices])
    advice = "Save this as job.toml, then: spark-geostat run job.toml"
    ending = Section("Job file", [advice, Code(job or _library_job(provenance))])
    title = f"{command}: {samples.name}" if samples else command
    return render_page(title, [summary, *sections, ending])


def _sample_summary(samples: Samples) -> dict[str, str]:
    facts = {"CRS": samples.crs or "not given"}
    for name, along in zip(samples.names, samples.coords.T, strict=True):
        facts[f"Extent in {name}"] = f"{along.min():.10g} to {along.max():.10g}"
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
    """The job file of a library call. The call read no file, so the file names are stand-ins."""
    options = {"input": "samples.csv", **provenance.options, "out": ["report.html"]}
    if samples := provenance.samples:
        options |= {"value": samples.name, "crs": samples.crs}
        options |= dict(zip("xyz", samples.names, strict=False))
        options["secondary"] = [each.name for each in samples.secondaries] or None
    model = options.get("model")
    if isinstance(model, MarkovModel) or (isinstance(model, Model) and model.transform):
        options["model"] = "model.json"
    comment = "# From a library call: save its inputs under the file names below.\n"
    return comment + job_text(provenance.command, options)
