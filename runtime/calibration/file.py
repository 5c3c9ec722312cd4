"""The posterior file: plain CSV with a row for each joint draw, and a column for each cell of each parameter.

What it was made from stands in further columns, the same in every row, since a comment line would trip other readers.
No parameter's name can hold their dot.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...dsl.diagnostics import listing, refuse
from ...dsl.model import Model, Parameter
from ...dsl.priors import cell_labels
from ...dsl.tables import Grid, read_file
from ...dsl.tables.source import cell_text
from ...dsl.text import FileError
from ..render.folder import Folder
from .fingerprint import data_fingerprint, spec_fingerprint

if TYPE_CHECKING:
    from ..analyses.context import Context
    from ..execution.loading import ModelRequest

FORMAT = 1
AGAIN = "Run `hem calibrate` again."
_PREFIX = "hem."
_BETWEEN = "; "


@dataclass(frozen=True)
class PosteriorFile:
    """`draws` is by parameter, with its axes and then the rows. `about` is empty if another program made the file."""

    draws: dict[str, np.ndarray]
    other_columns: list[str]
    about: dict[str, str]

    def listed(self, key: str) -> list[str]:
        return [each for each in self.about.get(key, "").split(_BETWEEN) if each]


def column_names(parameter: Parameter) -> list[str]:
    return [parameter.name + label for label in cell_labels(parameter.dims)]


def by_column(model: Model, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        column: cell
        for name, values in draws.items()
        for column, cell in zip(column_names(model.parameters[name]), values.reshape(-1, values.shape[-1]), strict=True)
    }


def changes_of(request: ModelRequest) -> list[str]:
    scenario = [f"scenario {request.scenario}"] if request.scenario else []
    return [*scenario, *(f"set {''.join(change.split())}" for change in request.changes)]


def units_of(parameters: Iterable[Parameter]) -> list[str]:
    return [f"{each.name} {each.unit}" for each in parameters if each.unit.power]


def write_posterior(
    folder: Folder, path: Path, context: Context, draws: Mapping[str, np.ndarray], converged: bool
) -> None:
    model = context.model
    about = {
        "format": FORMAT,
        "converged": "yes" if converged else "no",
        "spec": spec_fingerprint(model),
        "data": data_fingerprint(model),
        "units": _BETWEEN.join(units_of(model.parameters[name] for name in draws)) or "none",
        "changes": _BETWEEN.join(changes_of(context.request)) or "none",
    }
    columns = by_column(model, draws)
    rows = ([*row, *about.values()] for row in np.stack(list(columns.values()), 1).tolist())
    folder.rows(path.stem, [*columns, *(_PREFIX + key for key in about)], rows, path.suffix)


def read_posterior(path: Path, model: Model) -> PosteriorFile:
    expected = [column_names(each)[0] for each in model.inputs.values() if each.prior]
    try:
        grid = read_file(path, keys=[f"{_PREFIX}format", *expected])
        about = _about(grid, path)
        named = {column.partition("[")[0] for column in grid.columns}
        present = [each for name, each in model.parameters.items() if name in named]
        draws = {each.name: _draws_of(each, grid, path) for each in present}
    except FileError as error:
        refuse(error.code, error.message, error.fix)
    if not draws:
        message = f"No column of {path} is named after a parameter: it has {listing(grid.columns, most=4)}."
        refuse("E831", message, "Give `--posterior` the file that `hem calibrate --out` wrote for this spec.")
    others = [each for each in grid.columns if each.partition("[")[0] not in draws and not each.startswith(_PREFIX)]
    return PosteriorFile(draws, others, about)


def _about(grid: Grid, path: Path) -> dict[str, str]:
    about = {}
    for index, column in enumerate(grid.headers):
        if column.startswith(_PREFIX):
            first, *others = dict.fromkeys(cell_text(cell) for cell in grid.cells_at(index))
            if others:
                message = f"The rows of {path} differ in `{column}`: it is cut short, or mixes two calibrations."
                refuse("E831", message, AGAIN)
            about[column.removeprefix(_PREFIX)] = "" if first == "none" else first
    if about.get("format", str(FORMAT)) not in (str(FORMAT), f"{FORMAT}.0"):
        message = f"{path} has the format `{about['format']}`, and this release of hem reads format {FORMAT}."
        refuse("E831", message, "Upgrade hem, or run `hem calibrate` again.")
    return about


def _draws_of(parameter: Parameter, grid: Grid, path: Path) -> np.ndarray:
    # The order of the axes follows that of the spec's statements, which may have been moved since.
    for dims in itertools.permutations(parameter.dims):
        columns = [parameter.name + label for label in cell_labels(dims)]
        if set(columns) <= set(grid.columns):
            values = np.stack([grid.numbers(column) for column in columns]).reshape(*(dim.size for dim in dims), -1)
            return values.transpose(*map(dims.index, parameter.dims), len(dims))
    missing = [column for column in column_names(parameter) if column not in grid.columns]
    message = f"{path} has draws of `{parameter.name}`, but no column {listing(missing, 'or', 3)}."
    refuse("E831", message, f"Have its dimensions changed? {AGAIN}")
