"""Simulates the observations of the Singapore spec from known values.

    python tests/benchmarks/calibration_data.py > surveillance.csv

prints the contents of `specs/data/simulated_surveillance.csv`. The counts are read from the trace, by another path
than the one by which calibration reads them.
"""

from pathlib import Path

import numpy as np

from hemlang.runtime.analyses.breakdown import trace
from hemlang.runtime.analyses.context import Context
from hemlang.runtime.execution.loading import Request

SPEC = Path(__file__).parents[2] / "specs" / "singapore.hem"
KNOWN = ("transmission = 0.038", "imported = 75 per day", "severity = 1.25")
COUNTS = ("admissions", "severe_cases", "deaths")
WEEKS = 12


def main():
    followed, rng = trace(Context.open(Request(SPEC, changes=KNOWN))), np.random.default_rng(2021)
    columns = []
    for name in COUNTS:
        so_far = sum(part[0].reshape(len(followed.days), -1).sum(1) for part in followed.accrued[name].values())
        columns.append(rng.poisson(np.diff(so_far[: 7 * WEEKS + 1 : 7])))
    print("surveillance_week", "first_day", *COUNTS, sep=",")
    for week, counts in enumerate(zip(*columns, strict=True)):
        print(f"w{week + 1}", 7 * week, *counts, sep=",")


if __name__ == "__main__":
    main()
