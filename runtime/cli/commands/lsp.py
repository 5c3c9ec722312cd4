from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path

import click

from ....dsl.diagnostics import refuse
from ....dsl.editor.clients import neovim_setup, vscode_extension
from ...checking import check_thoroughly
from ...render.copies import write_new
from .. import console, options


@click.command()
@click.option("--vscode", type=options.PATH, metavar="FOLDER", help="Write the VS Code extension here, and stop.")
@click.option("--neovim", is_flag=True, help="Print the set-up for Neovim, and stop.")
# Some editors add this to every server's command.
@click.option("--stdio", is_flag=True, hidden=True, expose_value=False)
def command(vscode: Path | None, neovim: bool) -> None:
    """Serve an editor with errors, hover, go to definition, completion and formatting.

    The editor starts this command, and talks to it in the Language Server Protocol over standard input and output.
    """
    if vscode:
        files = {vscode / name: content for name, content in vscode_extension().items()}
        console.note_written(write_new(files, "Choose a new folder."))
        console.note(f"Run `npm install` in {vscode}. Then, in VS Code's command palette, choose")
        console.note('"Developer: Install Extension from Location" and that folder.')
    if neovim:
        console.show(neovim_setup().rstrip())
    if vscode or neovim:
        return
    if find_spec("pygls") is None:
        refuse("E852", "The language server is not installed.", 'Add it with `pip install "hemlang[editor]"`.')
    from ....dsl.editor.server import serve

    if sys.stdin.isatty():
        console.note("Waiting for an editor; Ctrl-D stops. `hem lsp --help` shows how to set one up.")
    serve(check_thoroughly)
