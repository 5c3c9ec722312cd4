from __future__ import annotations

import click
from click.shell_completion import CompletionItem

from ...document import JSON_FORMAT
from ...document.blocks import Listing
from ...examples import example, examples
from .. import console, options


def complete_example(ctx: click.Context, param: click.Parameter, typed: str) -> list[CompletionItem]:
    return [CompletionItem(name, help=each.title) for name, each in examples().items() if name.startswith(typed)]


@click.command()
@click.argument("name", required=False, shell_complete=complete_example)
@options.as_json
def command(name: str | None, as_json: bool) -> None:
    """List the models that come with hem, or print the spec of one."""
    listed = [example(name)] if name else list(examples().values())
    if as_json:
        entries = [{"name": each.name, "kind": each.kind, "title": each.title} for each in listed]
        console.show_json({"format": JSON_FORMAT, "examples": entries})
    elif name:
        console.show(listed[0].path.read_text(encoding="utf-8").rstrip())
    else:
        names, kinds = (max(len(getattr(each, part)) for each in listed) + 2 for part in ("name", "kind"))
        rows = [f"{each.name:<{names}}{each.kind:<{kinds}}{each.title}" for each in listed]
        console.show_blocks([Listing(rows, hanging=names + kinds)])
        console.note("\nStart from one with `hem new NAME --from EXAMPLE`.")
