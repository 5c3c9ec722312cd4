"""The command of any registered analysis: its options from their fields, and its result on the screen and in files."""

from __future__ import annotations

from dataclasses import Field, fields, replace
from typing import Any

import click

from ...dsl.diagnostics import SpecError
from ..analyses import registry
from ..analyses.interface import Job, Option, Result
from ..render.folder import save_files
from . import console, options

_TYPES = {"integer": click.INT, "number": options.Amount(), "pair": options.Amount(), "path": options.PATH}


def command_for(name: str) -> click.Command:
    analysis = registry.analysis(name)
    own = fields(analysis.options)

    def call(as_json: bool = False, **given: Any) -> None:
        chosen = analysis.options(**{each.name: given.pop(each.name) for each in own})
        out, subject = given.pop("out", None), given.pop(analysis.subject)
        path, *further = subject if analysis.several_subjects else [subject]
        job = replace(
            options.make_job(path, **given),
            out=out,
            out_is_file=analysis.out_is_file,
            further_subjects=tuple(further),
            as_json=as_json,
        )
        _present(analysis.run(job, chosen), job)

    subject = options.subject(analysis.subject, analysis.several_subjects)
    place = "FILE" if analysis.out_is_file else "FOLDER"
    out_folder = click.option("--out", type=options.PATH, metavar=place, help=analysis.out_help)
    parameters = [subject, *map(_parameter, own), options.shared(*analysis.shared)]
    if analysis.prints_result:
        parameters += [options.as_json, out_folder] if analysis.writes_folder else [options.as_json]
    for parameter in reversed(parameters):
        call = parameter(call)
    return click.command(help=analysis.description)(call)


def _present(result: Result, job: Job) -> None:
    console.warn(each for each in result.diagnostics if each.severity != "error")
    for note in result.notes:
        console.note(note)
    if job.as_json:
        console.show_json(result.to_json())
    else:
        console.show_blocks(result.document())
    if job.out:
        written = save_files(result.files(), job.out, job.inputs, job.out_is_file)
        console.warn(result.after_saving(written))
        console.note_written(written)
    elif result.unsaved_note:
        console.note(result.unsaved_note)
    if errors := [each for each in result.diagnostics if each.severity == "error"]:
        raise SpecError(*errors)
    if result.failed:
        raise SystemExit(1)


def _parameter(field: Field[Any]) -> Any:
    option: Option = field.metadata["option"]
    kind = click.Choice(option.kind) if isinstance(option.kind, tuple) else _TYPES.get(option.kind)
    if option.flag is None:
        return click.argument(field.name, type=kind, nargs=-1 if option.repeatable else 1, metavar=option.metavar)
    if option.kind == "flag":
        return click.option(option.flag, field.name, is_flag=True, default=field.default, help=option.help)
    return click.option(
        option.flag,
        field.name,
        type=kind,
        nargs=2 if option.kind == "pair" else 1,
        multiple=option.repeatable,
        default=field.default,
        metavar=option.metavar,
        help=option.help,
    )
