"""Times `hem calibrate` on the age-structured Singapore ODE, from a cold start.

    python tests/benchmarks/calibration_speed.py [--method nuts] [--all]

Three parameters are calibrated, and the others fixed at their base values; `--all` calibrates every one that the
observations depend on. The exit status is 1 unless the run converges and its 95% intervals hold the known values.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

from hemlang.dsl.reader import read_model
from hemlang.runtime.calibration.dependence import calibrated_parameters
from hemlang.runtime.document.table import lay_out
from hemlang.runtime.execution.threads import cores

SPEC = Path(__file__).parents[2] / "specs" / "singapore.hem"
KNOWN = {"transmission": 0.038, "imported": 75, "severity": 1.25}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", choices=["smc", "nuts"], default="smc")
    parser.add_argument("--all", action="store_true")
    options = parser.parse_args()
    others = [] if options.all else [each for each in calibrated_parameters(read_model(SPEC)) if each.name not in KNOWN]
    fixed = [f"--set={each.name}={each.unit.write(repr(float(each.base)))}" for each in others]
    command = [sys.executable, "-m", "hemlang.runtime.cli", "calibrate", SPEC, "--json", "--method", options.method]
    start = time.perf_counter()
    run = subprocess.run([*command, *fixed], capture_output=True, text=True, env=os.environ | {"HEM_CACHE": "off"})
    seconds, used = time.perf_counter() - start, os.times()
    if not run.stdout:
        sys.exit(run.stderr)
    document = json.loads(run.stdout)
    posterior, diagnostics = document["posterior"], document["diagnostics"].values()
    rows = [
        [name, *(f"{value:.4g}" for value in (known, *(posterior[name][key] for key in ("mean", "lower", "upper"))))]
        for name, known in KNOWN.items()
    ]
    print(lay_out(["parameter", "known", "mean", "lower", "upper"], rows))
    print(
        f"{len(posterior)} parameters by {options.method}: {seconds:.0f} s on {cores()} cores "
        f"({used.children_user + used.children_system:.0f} CPU-seconds), "
        f"lowest ESS {min(each['ess'] for each in diagnostics):.0f}, "
        f"highest R-hat {max(each['rhat'] for each in diagnostics):.3f}, {document['tried']:,} draws tried"
    )
    covered = all(posterior[name]["lower"] < known < posterior[name]["upper"] for name, known in KNOWN.items())
    sys.exit(not (document["converged"] and covered))


if __name__ == "__main__":
    main()
