"""The closing summary of a step."""

from typing import Any


def summary_rows(summary: Any) -> dict[str, str]:
    run, result = summary.run, summary.result
    counts, rows = dict(run.counts), {}
    if "samples" in counts:
        rows["Samples"] = (
            f"{counts.pop('samples'):,} used, {counts.pop('dropped'):,} dropped, "
            f"{counts.pop('merged'):,} merged"
        )
    rows |= {name.capitalize(): f"{count:,}" for name, count in counts.items() if count}
    if run.model is not None:
        rows["Model"] = run.model_text
    if run.command in ("simulate", "simulate-markov") and result:
        rows["Seed"] = str(result.seed)
    if run.command == "validate" and result:
        rows["Scores"] = ", ".join(
            f"{name.upper() if len(name) < 5 and name != 'bias' else name} {value:.4g}"
            for name, value in result.scores.items()
        )
    if run.command == "strata":
        rows |= _strata(result)
    elif run.command in ("predict-markov", "simulate-markov"):
        rows["Codes"] = ", ".join(f"{code} = {name}" for code, name in enumerate(result.categories))
    files = summary.written
    rows |= {"Engine": run.engine, "Time": f"{summary.seconds:.2f} s"}
    return rows | {
        "Written": ", ".join(files[:8])
        + (f" and {len(files) - 8:,} more" if len(files) > 8 else "")
    }


def _strata(result: Any) -> dict[str, str]:
    def listed(values: Any) -> str:
        return ", ".join(
            f"{name} {value:.4g}" for name, value in zip(result.categories, values, strict=True)
        )

    rows = {"Proportions": listed(result.proportions)}
    rows |= {
        f"Length, {how}": listed(result.mean_lengths(how))
        for how in ("average", "trimmed", "median", "likelihood")
    }
    return rows | {
        f"After {name}": listed(row)
        for name, row in zip(result.categories, result.embedded, strict=True)
    }
