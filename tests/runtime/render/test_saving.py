"""A command's files change together or not at all, and a failure to write them is a clear error."""

import errno
import os
import tempfile
from pathlib import Path

import pytest

from hemlang.dsl.diagnostics import SpecError
from hemlang.runtime.document import style
from hemlang.runtime.render.copies import write_new
from hemlang.runtime.render.folder import save_files

SPEC = """
    model "Toss" { draws = 50; wtp = 100 }
    param p ~ beta(mean = 0.3, sd = 0.1)
    param price = 10
    states Yes, No
    initial { Toss: 1 }
    chance Toss { Yes: p, No: rest }
    cost spent { enter Yes : price }
    utility qaly { enter Yes : 1 year }
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture
def locked(monkeypatch):
    """Names that can be neither moved nor replaced, as on Windows while Excel has them open."""
    names, replace = set(), os.replace

    def guarded(source, target):
        if {Path(source).name, Path(target).name} & names:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)
    return names


@pytest.fixture
def spec(write, monkeypatch):
    monkeypatch.setattr(style, "render", lambda figure, kind: os.urandom(8))
    return write(SPEC)


@pytest.mark.parametrize(
    ("command", "name"), [("run", "ranking.csv"), ("inputs", "inputs.json"), ("oneway", "oneway.csv")]
)
@pytest.mark.parametrize("price", [20, 30])
def test_a_locked_file_keeps_all_as_they_were(hem, spec, tmp_path, locked, command, name, price):
    out, fresh = tmp_path / "out", tmp_path / "fresh"
    hem(command, spec, "--out", out)
    before = contents(out)
    locked.add(name)
    error = hem(command, spec, "--out", out, "--set", "price=20", status=1).stderr
    assert f"{name} cannot be written" in error
    assert contents(out) == before
    locked.clear()
    for folder in (out, fresh):
        hem(command, spec, "--out", folder, "--set", f"price={price}")
    assert sorted(os.listdir(out)) == sorted(before)
    tables = [{key: text for key, text in contents(each).items() if key.endswith(".csv")} for each in (out, fresh)]
    assert tables[0] == tables[1]
    assert not tables[0].items() <= before.items()


@pytest.mark.parametrize("step", range(5))
@pytest.mark.parametrize("error", [OSError(errno.EIO, "Input/output error"), KeyboardInterrupt()])
def test_a_failure_at_any_move_is_undone(tmp_path, monkeypatch, step, error):
    for name in "ac":
        (tmp_path / f"{name}.json").write_text("old")
    before, moves, replace = contents(tmp_path), [], os.replace

    def failing(source, target):
        moves.append(source)
        if len(moves) == step + 1:
            raise error
        replace(source, target)
        # What a crash would leave.
        assert len({path.read_text() for path in tmp_path.glob("?.json")}) <= 1

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises((SpecError, KeyboardInterrupt)):
        save_files([(name, {"new": True}) for name in "abc"], tmp_path, ())
    assert contents(tmp_path) == before


def test_copies_come_together(tmp_path, locked):
    locked.add("data.csv")
    with pytest.raises(SpecError, match="E802"):
        write_new({tmp_path / "model.hem": b"a", tmp_path / "data.csv": b"b"}, "")
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("command", "name", "room"),
    [("export", "a.xlsx", 100), ("export", "a.xlsx", 7000), ("compile", "a.py", 100), ("run", "", 2500)],
)
def test_a_full_disk(hem, spec, tmp_path, monkeypatch, command, name, room):
    resource = pytest.importorskip("resource")
    out, scratch = tmp_path / "out", tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    hem(command, spec, "--out", out / name)
    before, usual = contents(out), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        error = hem(command, spec, "--out", out / name, "--set", "price=20", status=1).stderr
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert "E802" in error
    assert "Make room" in error
    assert contents(out) == before
    assert not os.listdir(scratch)
    hem(command, spec, "--out", out / name, "--set", "price=20")
