"""The commands, grouped by what a modeller wants to do."""

from __future__ import annotations

from typing import NamedTuple


class Entry(NamedTuple):
    summary: str
    example: str


GROUPS: dict[str, dict[str, Entry]] = {
    "Write a model": {
        "examples": Entry("List the models that come with hem.", "hem examples"),
        "new": Entry("Start a spec from an example.", "hem new mine --from sick_sicker"),
        "check": Entry("Find the mistakes in a spec, without running it.", "hem check mine.hem"),
        "explain": Entry("Say what an error or warning means, and how to mend it.", "hem explain E302"),
        "fmt": Entry("Lay a spec out neatly.", "hem fmt mine.hem"),
        "inputs": Entry("List the parameters and their distributions.", "hem inputs mine.hem"),
    },
    "Get results": {
        "run": Entry("The base case, the PSA, ICERs and net benefit.", "hem run mine.hem --out results"),
        "trace": Entry("Follow people and outcomes through time.", "hem trace mine.hem"),
        "budget": Entry("The budget impact, by category and year.", "hem budget mine.hem"),
        "calibrate": Entry("Fit parameters to observed data.", "hem calibrate mine.hem --out posterior.csv"),
        "analyse": Entry("Appraise draws that were made elsewhere.", "hem analyse draws.csv --wtp 50000"),
    },
    "See what the decision depends on": {
        "scenarios": Entry("Every scenario, side by side.", "hem scenarios mine.hem"),
        "oneway": Entry("A tornado over each parameter's range.", "hem oneway mine.hem"),
        "twoway": Entry("The best strategy over two parameters.", "hem twoway mine.hem c_a c_b"),
        "posa": Entry("Step one parameter while the rest are sampled.", "hem posa mine.hem c_b"),
        "threshold": Entry("The value at which the decision turns.", "hem threshold mine.hem c_b"),
        "compare": Entry("Several structures on the same draws.", "hem compare mine.hem --vary counting=start,end"),
        "voi": Entry("What further research would be worth.", "hem voi mine.hem"),
        "converge": Entry("Whether there are enough draws.", "hem converge mine.hem"),
    },
    "Show it to a reviewer": {
        "report": Entry("The whole analysis as one web page.", "hem report mine.hem --out report.html"),
        "export": Entry("The model as a workbook with live formulas.", "hem export mine.hem --out model.xlsx"),
        "diagram": Entry("The state diagram.", "hem diagram mine.hem --out states.svg"),
        "verify": Entry("Run the spec's expectations and standard checks.", "hem verify mine.hem"),
        "diff": Entry("What changed between two versions, and its effect.", "hem diff old.hem mine.hem"),
        "compile": Entry("The Python code that really runs.", "hem compile mine.hem --out kernel.py"),
    },
    "Set up your tools": {
        "lsp": Entry("Serve an editor with errors, help and completion.", "hem lsp"),
        "completion": Entry("Print the script for tab completion in a shell.", "hem completion bash"),
    },
}

COMMANDS: dict[str, Entry] = {name: entry for group in GROUPS.values() for name, entry in group.items()}
