"""Errors that an option mends, and the command line that has it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from ....dsl.tables import Grid
from ....dsl.text import FileError


class AdvisedError(FileError):
    """An error with the words to add to the command, or with the files in their right order."""

    words: Sequence[str] = ()
    files: Sequence[Path] = ()


def refuse_draws(
    grid: Grid, problem: str, fix: str, *words: str, code: str = "E823", files: Sequence[Path] = ()
) -> NoReturn:
    error = AdvisedError(code, f"In {grid.source.place()}, {problem}.", fix, grid.source.path)
    error.words, error.files = words, files
    raise error


def command_line(files: Sequence[Path], options: Any, words: Sequence[str]) -> str:
    """The command with the options that were given, and further words. Its quotes suit cmd, PowerShell and sh."""
    given = []
    for field in fields(options):
        flag, value = field.metadata["option"].flag, getattr(options, field.name)
        if value is True:
            given.append(flag)
        elif value and (flag not in words or flag == "--where"):
            given += [word for each in (value if isinstance(value, tuple) else [value]) for word in (flag, each)]
    return " ".join(map(_word, ["hem", "analyse", *map(str, files), *given, *words]))


def _word(text: str) -> str:
    text = " ".join(text.split("\n"))
    if re.fullmatch(r"[\w./\\:=-]+", text):
        return text
    return f"'{text}'" if re.search(r'["$`]', text) and "'" not in text else '"' + re.sub(r'["$`]', "?", text) + '"'
