"""Running means as text, JSON and a table."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...analyses.convergence import Convergence, Z, rivals
from ...document.layout import lay_out, paragraph, section
from ...document.numbers import MISSING, decimals_for, number, plain
from ...document.table import Table

_SHARES_SHOWN = (0.1, 0.3, 1)


def _whole(count: float) -> int | None:
    return int(count) if math.isfinite(count) else None


def convergence_json(found: Convergence, seed: int) -> dict[str, Any]:
    appraisal = found.appraisal
    return {
        "format": 1,
        "draws": appraisal.draws,
        "seed": seed,
        "wtp": list(appraisal.valuation.wtp),
        "reference": appraisal.strategies[0],
        "precision": {"size": found.precision.size, "relative": found.precision.relative},
        "enough": found.enough,
        "needed": _whole(found.needed.max()),
        "best": appraisal.best,
        "rivals": [rivals(appraisal, k) for k in range(len(appraisal.valuation.wtp))],
        "counts": found.counts.tolist(),
        "strategies": {
            appraisal.strategies[index]: {
                "mean": found.mean[:, index, -1].tolist(),
                "error": found.error[:, index, -1].tolist(),
                "needed": list(map(_whole, found.needed[:, index])),
                "running_mean": found.mean[:, index].tolist(),
                "running_error": found.error[:, index].tolist(),
            }
            for index in found.shown
        },
    }


def convergence_table(found: Convergence) -> Table:
    rows = [
        (wtp, found.appraisal.strategies[index], *row)
        for k, wtp in enumerate(found.appraisal.valuation.wtp)
        for index in found.shown
        for row in zip(
            found.counts.tolist(), found.mean[k, index].tolist(), found.error[k, index].tolist(), strict=True
        )
    ]
    return Table(("wtp", "strategy", "draws", "mean", "error"), rows)


def convergence_sections(found: Convergence) -> list[str]:
    draws, needed = found.appraisal.draws, _whole(found.needed.max())
    verdict = f"{draws:,} draws are {'enough' if found.enough else 'too few'} for {found.precision}"
    if needed is None:
        verdict += ", which a mean of 0 never reaches. Give `--precision` as an amount"
    elif not found.enough:
        verdict += f": it takes about {plain(float(f'{needed:.2g}'))}. `--draws auto` goes on until then"
    return [*(_at_threshold(found, k) for k in range(len(found.mean))), paragraph(f"{verdict}.")]


def _at_threshold(found: Convergence, k: int) -> str:
    appraisal, names = found.appraisal, found.appraisal.strategies
    decimals = max(decimals_for(found.mean[k, :, -1]), decimals_for(found.error[k, :, -1], 2))
    steps = list(dict.fromkeys(int(np.abs(found.counts - share * appraisal.draws).argmin()) for share in _SHARES_SHOWN))
    rows = [
        [
            names[index],
            *(number(found.mean[k, index, step], decimals) for step in steps),
            number(found.error[k, index, -1], decimals),
            number(Z * found.error[k, index, -1], decimals),
            f"{needed:,}" if (needed := _whole(found.needed[k, index])) else MISSING,
        ]
        for index in found.shown
    ]
    headers = ["strategy", *(f"after {found.counts[step]:,}" for step in steps), "MC error", "95% ±", "draws needed"]
    close, remark = rivals(appraisal, k), ""
    if len(names) > 1:
        doubt = f"but within Monte Carlo error of {' and '.join(close)}" if close else "beyond Monte Carlo error"
        remark = paragraph(f"Highest net benefit: {appraisal.best[k]}, {doubt}.")
    return section(f"{found.subject} at {plain(appraisal.valuation.wtp[k])}", lay_out(headers, rows), remark)
