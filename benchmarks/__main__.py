"""Run a suite, or some of its cases, and print Markdown tables. Keep the machine otherwise idle."""

import argparse
from importlib import import_module

SUITES = {
    "peers": "the workloads beside the installed peers, with agreement and peak memory",
    "scale": "large jobs, thread scaling and reading",
    "commands": "whole commands, beside earlier releases",
    "solver": "the iterative solver beside local and direct kriging",
    "inversion": "global kriging on Spark",
    "cluster": "partitioned samples, and what Spark costs beside threads",
    "ice": "a generated ice sheet on Spark: its seams, its growth, and the whole job",
    "accuracy": "the automatic model and search, GPBoost, and lithology",
    "uncertainty": "the coverage and roughness of ensembles, and the intervals of totals",
    "cubes": "a year of daily maps, beside 0.2.0 and the peers; and validation in time",
    "workbench": "the page, from an action to its picture",
    "planner": "the planner's error after calibration",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    listing = "; ".join(f"{name}: {text}" for name, text in SUITES.items())
    parser.add_argument("suite", nargs="?", default="peers", choices=SUITES, help=listing)
    parser.add_argument("cases", nargs="*", help="default: all of the suite")
    options = parser.parse_args()
    cases = import_module(f"benchmarks.{options.suite}").CASES
    if unknown := set(options.cases) - set(cases):
        parser.error(f"no case {min(unknown)}; the cases are {', '.join(cases)}")
    for name in options.cases or cases:
        try:
            cases[name]()
        except FileNotFoundError as error:
            print(f"{name} is skipped: there is no {error.filename}")


if __name__ == "__main__":
    main()
