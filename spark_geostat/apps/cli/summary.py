"""The closing summary of a step."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spark_geostat.apps.jobs.runner import Summary


def summary_rows(summary: "Summary") -> dict[str, str]:
    provenance = summary.provenance
    counts, rows = dict(provenance.counts), dict(summary.understood)
    if "samples" in counts:
        rows["Samples"] = (
            f"{counts.pop('samples'):,} used, {counts.pop('dropped'):,} dropped, "
            f"{counts.pop('merged'):,} merged"
        )
        for name in [each for each in counts if each.startswith("samples of ")]:
            rows["Samples"] += f"; {counts.pop(name):,} {name.removeprefix('samples ')}"
    rows |= {name[0].upper() + name[1:]: f"{count:,}" for name, count in counts.items() if count}
    if provenance.model_text:
        rows["Model"] = provenance.model_text
    rows |= {"Why" if not i else " " * i: text for i, text in enumerate(provenance.reasons)}
    files = summary.written
    rows |= {**provenance.facts, **summary.facts} | {
        "Engine": provenance.engine,
        "Time": f"{summary.seconds:.2f} s",
    }
    more = f" and {len(files) - 8:,} more" if len(files) > 8 else ""
    return rows | {"Written": ", ".join(files[:8]) + more}
