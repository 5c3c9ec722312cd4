from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ...files import write_text
from .. import console, options


@click.command()
@options.spec
@options.shared("model")
@click.option("--out", type=options.PATH, metavar="FILE", help="Write the module here, in place of printing it.")
def command(spec: Path, out: Path | None, **shared: Any) -> None:
    """Write the kernel that `hem run` uses: a Python module of JAX code, in the spec's own names."""
    context = options.make_job(spec, **shared).open()
    module = context.executor.simulator().kernel.module
    if out is None:
        click.echo(module, nl=False)
        return
    write_text(out, module, context.loaded.input_files)
    console.note_written([out])
