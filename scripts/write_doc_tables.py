"""Writes the pages that list the built-in models and a result's variables, from the source."""

from pathlib import Path

import gridsim
from gridsim.results import variables
from gridsim.results.variables import Detail

DOCS = Path(__file__).parents[1] / "docs"
MODELS = """# Built-in models

Time is in years. This page is written by `scripts/write_doc_tables.py`, from the declarations that
the kernels are compiled from. [Models](models.md) explains the notation.
"""
VARIABLES = """# Variables of a result

This page is written by `scripts/write_doc_tables.py`. [Results](results.md) explains the files.

## A run

{run}

In a model with infection, `infected` is one more `<species>`, with the same thresholds but no
mean tile. So is each state and each label of a model with [classes](models.md#classes).
Zone variables are there only if the scenario names zones, `cost` if it has `[costs]`,
and `_all_removed` and `_local_removed` if it removes that species. Those of finds and of work need
a [survey](surveys.md). `input_...` (y, x) holds each other map that the run used. The change in a
total equals its tallied flows, plus released, less removed and lost.

## A sweep or an ensemble

It has a run's variables as the last column above says, with a dimension for each varied key and for
`replicate`. It adds the first of these and, with replicates, the rest.

{study}

## A forecast

It is an ensemble, and adds these.

{forecast}
"""
KEPT = {
    Detail.NOTHING: "no",
    Detail.TOTALS: "yes",
    Detail.COMPARTMENTS: "with `--maps`",
    Detail.MAPS: "with `--maps`",
    Detail.MAPS | Detail.OCCUPANCY: "with `--maps`, and in an ensemble of one scenario",
    Detail.LAND: "with `--maps`",
    Detail.OCCUPANCY: "yes; with `--vary`, it needs `--maps`",
    Detail.MEANS: "in a forecast alone",
}


def table(listed):
    lines = ["| variable | dimensions | meaning | in a sweep |", "| --- | --- | --- | --- |"]
    for each in listed:
        meaning = each.meaning.format(f"`<{each.subject}>`")
        meaning = f"{meaning[0].upper()}{meaning[1:]}. {each.note}".strip()
        name = each.of(f"<{each.subject}>")
        lines.append(f"| `{name}` | {', '.join(each.dims)} | {meaning} | {KEPT[each.kept]} |")
    return "\n".join(lines)


def pages():
    models = map(gridsim.describe_model, gridsim.builtin_models())
    of_a_study = variables.FAILED, *variables.OF_AN_ENSEMBLE
    return {
        DOCS / "builtin-models.md": "\n".join([MODELS, *models]),
        DOCS / "variables.md": VARIABLES.format(
            run=table(variables.OF_A_RUN),
            study=table(of_a_study),
            forecast=table(variables.OF_A_FORECAST),
        ),
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
