"""What the comparisons of generated specs with hem share."""

import math
import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings

from hemlang.runtime import load

EXAMPLES = int(os.environ.get("HEM_EXAMPLES", "30"))


def examples(one_in, shrink=True):
    return settings(
        max_examples=math.ceil(EXAMPLES / one_in),
        derandomize=True,
        deadline=None,
        database=None,
        # Explaining a failure, or hunting for a second one, would compile hundreds more kernels.
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )


@contextmanager
def loaded(statements):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "generated.hem"
        path.write_text("\n".join(statements) + "\n", encoding="utf-8")
        yield load(path)
