"""Times the filtering of a large export, and measures the memory that it takes.

    python tests/benchmarks/large_table.py

The exports are invented, in the 16 columns of a burden-of-disease download. Each is read in a process of its own.
"""

import resource
import subprocess
import sys
import tempfile
import time
from itertools import islice, product
from pathlib import Path

from hemlang.dsl.tables import FileOptions, arrange, read_file

HEADER = (
    "measure_id,measure_name,location_id,location_name,sex_id,sex_name,age_id,age_name,"
    "cause_id,cause_name,metric_id,metric_name,year,val,upper,lower\n"
)
OPTIONS = FileOptions(
    where=(("location_name", "Place 7"), ("cause_name", "Cause 3, all kinds")),
    skip=("Both",),
    columns=(("sex", "sex_name"), ("age", "age_name")),
)


def write(path, rows):
    combinations = product(range(10_000), range(50), enumerate(["Male", "Female", "Both"]), range(0, 100, 5))
    with path.open("w") as file:
        file.write(HEADER)
        for n, (place, cause, (code, sex), age) in enumerate(islice(combinations, rows)):
            labels = (
                f'{place},Place {place},{code},{sex},{age},{age}-{age + 4} years,{cause},"Cause {cause}, all kinds"'
            )
            file.write(f"1,Deaths,{labels},1,Number,2019,{n / 7},{n / 6},{n / 9}\n")


def measure(path):
    start = time.process_time()
    grid = read_file(path, keys=["sex", "age"], options=OPTIONS)
    values = arrange(grid, [("sex", ["male", "female"])], "age").column("val")
    seconds = time.process_time() - start
    assert values[1, 2] == (7 * 3000 + 3 * 60 + 20 + 2) / 7
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{path.stem:>7} rows {path.stat().st_size / 1e6:5.1f} MB  {seconds:5.2f} CPU s  peak {peak:4.0f} MiB")


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            for count in (50_000, 500_000):
                write(export := Path(folder) / f"{count}.csv", count)
                subprocess.run([sys.executable, __file__, export], check=True)
