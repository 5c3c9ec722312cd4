from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ....dsl.diagnostics import refuse
from ...analyses.context import Context
from ...calibration.file import write_posterior
from ...calibration.posterior import UNCALIBRATED
from ...files import require_writable
from .. import console, options
from ..destination import folder_at

_MOST_DRAWS = 200_000


@click.command()
@options.spec
@options.shared("model", "seed", "device")
@click.option(
    "--out", type=options.PATH, metavar="FILE", help="Write the draws to this CSV file, and the fit beside it."
)
@click.option(
    "--draws",
    type=click.IntRange(2, _MOST_DRAWS),
    metavar="N",
    help="The number of posterior draws. By default the spec's `draws`, or 2000 if that is more.",
)
@click.option(
    "--method",
    type=click.Choice(["smc", "nuts"]),
    default="smc",
    help="Tempered sequential Monte Carlo (the default), or the No-U-Turn sampler.",
)
@click.option(
    "--effort", type=click.IntRange(1, 64), default=1, metavar="N", help="Use N times the particles, or the steps."
)
@click.option("--no-pictures", is_flag=True, help="Write no pictures beside `--out`.")
@options.as_json
def command(
    spec: Path,
    out: Path | None,
    draws: int | None,
    method: str,
    effort: int,
    no_pictures: bool,
    as_json: bool,
    **shared: Any,
) -> None:
    """Sample the posterior of the parameters that the spec's observations depend on.

    Their distributions are the priors. Give the file that `--out` writes to the `--posterior` of any analysis. The exit
    status is 1 if the sampler has not converged.
    """
    if out and out.suffix.lower() != ".csv":
        refuse(
            "E801", f"`--out` names the CSV file for the draws, and {out} is not one.", "Write `--out posterior.csv`."
        )
    context = Context.open(options.make_request(spec, **shared), console.progress_bar)
    console.warn(each for each in context.loaded.warnings if each.code != UNCALIBRATED)
    if out:
        require_writable(out, context.loaded.input_files)

    from ...calibration.calibration import DRAWS, calibrate
    from ...calibration.fit import fit_table
    from ...calibration.target import Target
    from ...output.text.calibration import calibration_sections

    target, draws = (
        Target(context.model, context.request.device),
        draws or min(max(context.executor.draws, DRAWS), _MOST_DRAWS),
    )
    result = calibrate(target, draws, context.executor.seed, method, effort, context.executor.progress)
    console.warn(result.warnings())
    if as_json:
        console.show_json(result.to_json())
    else:
        console.show(*calibration_sections(result))
    if out:
        folder = folder_at(out.parent, context.loaded.input_files)
        write_posterior(folder, out, context, result.draws, result.converged)
        folder.table(f"{out.stem}_fit", fit_table(result.fits))
        if not no_pictures:
            from ...output.figures.calibration import fit_figure, parameters_figure

            folder.figure(f"{out.stem}_fit", fit_figure(result))
            folder.figure(f"{out.stem}_parameters", parameters_figure(result))
        console.note_written(folder.save())
    else:
        console.note("The draws were not saved. To keep them, add `--out posterior.csv`.")
    if not result.converged:
        advice = "`--method smc`" if method == "nuts" else f"`--effort {min(4 * effort, 64)}`"
        fix = f"Try {advice}. If that fails too, narrow the priors, or fix parameters that the data cannot tell apart."
        refuse(
            "E834",
            " ".join(["The calibration has not converged: do not use its draws.", *result.convergence.problems]),
            fix,
        )
