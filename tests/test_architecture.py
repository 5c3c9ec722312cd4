"""Imports run one way: runtime to compiler to dsl."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hemlang.runtime

ROOT = Path(__file__).parent.parent


def imports_of(path):
    """Absolute names, with the project's own folders as `dsl`, `compiler` and `runtime`."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.removeprefix("hemlang.") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = ".".join([*base, *filter(None, [node.module])]).removeprefix("hemlang.")
            yield from (f"{module}.{alias.name}".lstrip(".") for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("dsl", ("jax", "diffrax", "compiler", "runtime")),
        ("compiler", ("runtime", "click", "rich", "lark")),
        ("compiler/lower", ("jax", "compiler.engines", "compiler.emit")),
        ("compiler/emit", ("jax", "compiler.engines")),
        ("runtime", ("lark", "dsl.check", "dsl.syntax.builder", "dsl.syntax.hints")),
        ("runtime/execution", ("runtime.cli", "click", "rich")),
        ("runtime/analyses", ("runtime.cli", "click", "rich")),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    wrong = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in (ROOT / folder).glob("**/*.py")
        for name in imports_of(path)
        if any(name == each or name.startswith(f"{each}.") for each in forbidden)
    ]
    assert not wrong


def test_check_loads_no_heavy_library(specs):
    script = (
        "import sys; from hemlang.runtime.cli import hem\n"
        f"hem.main(['check', {str(specs / 'remdesivir.hem')!r}], standalone_mode=False)\n"
        "print([name for name in ('jax', 'scipy', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.endswith("[]\n")


def test_the_python_face_is_small():
    assert hemlang.runtime.__all__ == ["Results", "SpecError", "Study", "Table", "Trace", "load"]
    assert all(getattr(hemlang.runtime, name) for name in hemlang.runtime.__all__)
