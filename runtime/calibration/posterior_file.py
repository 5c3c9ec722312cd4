"""The posterior file: plain CSV with a row for each joint draw, and a column for each cell of each parameter.

What it was made from stands in further columns, the same in every row, since a comment line would trip other readers.
No parameter's name can hold their dot. Among them are fingerprints of the spec and its data, which rest on the text
alone, and not on how a release happens to parse it.
"""

from __future__ import annotations

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...dsl.diagnostics import Diagnostic, listing, refuse
from ...dsl.model import Model, Parameter
from ...dsl.priors import cell_labels
from ...dsl.syntax import tree
from ...dsl.tables import Grid, read_file
from ...dsl.tables.source import cell_text
from ...dsl.tables.summaries import without_summaries
from ...dsl.text import FileError
from ..execution.loading import LoadedModel, ModelRequest

FORMAT = 1
AGAIN = "Run `hem calibrate` again."
_PREFIX = "hem."
_BETWEEN = "; "
_TOKEN = re.compile(
    r"""(?P<text>"[^"\n]*")
    | (?P<layout>\#.*|\|[-:|\ \t]*-[-:|\ \t]*\|[\ \t]*$|,(?=(?:\s|\#.*\n)*[)\]])|;)
    | (?P<number>(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][-+]?\d+)?)
    | \w+ | \S""",
    re.VERBOSE | re.MULTILINE,
)


@dataclass(frozen=True)
class PosteriorFile:
    """A posterior file that has been read. `draws` is by parameter, with its axes and then the rows.

    If another program made the file, `about` is empty, and `warnings` tell of any rows that only summarise the draws.
    """

    draws: dict[str, np.ndarray]
    other_columns: list[str]
    about: dict[str, str]
    warnings: tuple[Diagnostic, ...]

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


def posterior_rows(
    loaded: LoadedModel, draws: Mapping[str, np.ndarray], converged: bool
) -> tuple[tuple[str, ...], list[list[object]]]:
    """The columns and the rows of the file."""
    model = loaded.model
    about = {
        "format": FORMAT,
        "converged": "yes" if converged else "no",
        "spec": spec_fingerprint(model),
        "data": data_fingerprint(model),
        "units": _BETWEEN.join(units_of(model.parameters[name] for name in draws)) or "none",
        "changes": _BETWEEN.join(changes_of(loaded.request)) or "none",
    }
    columns = by_column(model, draws)
    rows = [[*row, *about.values()] for row in np.stack(list(columns.values()), 1).tolist()]
    return (*columns, *(_PREFIX + key for key in about)), rows


def read_posterior(path: Path, model: Model) -> PosteriorFile:
    expected = [column_names(each)[0] for each in model.inputs.values() if each.prior]
    try:
        grid = read_file(path, keys=[f"{_PREFIX}format", *expected])
        about = _about(grid, path)
        grid, findings = (grid, []) if about else without_summaries(grid)
        named = {column.partition("[")[0] for column in grid.columns}
        present = [each for name, each in model.parameters.items() if name in named]
        draws = {each.name: _draws_of(each, grid, path) for each in present}
    except FileError as error:
        refuse(error.code, error.message, error.fix)
    if not draws:
        message = f"No column of {path} is named after a parameter: it has {listing(grid.columns, most=4)}."
        refuse("E831", message, "Give `--posterior` the file that `hem calibrate --out` wrote for this spec.")
    others = [each for each in grid.columns if each.partition("[")[0] not in draws and not each.startswith(_PREFIX)]
    warnings = tuple(Diagnostic(code, message, None, fix) for code, message, fix in findings)
    return PosteriorFile(draws, others, about, warnings)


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


def spec_fingerprint(model: Model) -> str:
    """A hash in which comments, layout, the order of statements and their division into files make no difference."""
    statements = [each.span for each in model.statements if not isinstance(each, tree.Include)]
    return _digest(" ".join(_words(span.source.text[span.start : span.end])).encode() for span in statements)


def data_fingerprint(model: Model) -> str:
    """A hash in which line endings make no difference, since version control changes them."""
    files = dict.fromkeys(path.resolve() for path in model.data_files)
    return _digest(path.read_bytes().replace(b"\r\n", b"\n").strip() for path in files)


def _words(text: str) -> Iterator[str]:
    depth = 0
    for token in _TOKEN.finditer(text):
        word = token[0]
        depth += (word in ("(", "[")) - (word in (")", "]"))
        # Outside brackets, a comma may stand for a line end.
        if not token["layout"] and (word != "," or depth):
            yield repr(float(word.replace("_", ""))) if token["number"] else word


def _digest(parts: Iterable[bytes]) -> str:
    hashes = sorted(hashlib.sha256(part).digest() for part in parts)
    # The letter keeps a spreadsheet from taking it for a number.
    return "h" + hashlib.sha256(b"".join(hashes)).hexdigest()[:12]
