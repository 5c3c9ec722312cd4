from __future__ import annotations

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

from .. import console

_SHELLS = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}


@click.command()
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print the script with which Tab completes commands, options, examples and paths.

    \b
    bash, in ~/.bashrc:                  eval "$(hem completion bash)"
    zsh, in ~/.zshrc after compinit:     eval "$(hem completion zsh)"
    fish, in ~/.config/fish/config.fish: hem completion fish | source
    """
    console.show(_SHELLS[shell](ctx.find_root().command, {}, "hem", "_HEM_COMPLETE").source().rstrip())
