"""The files that set an editor up."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from .colours import RULES

_HERE = Path(__file__).parent
_SCOPES = {
    "comment": "comment.line.number-sign",
    "string": "string.quoted.double",
    "keyword": "keyword.control",
    "function": "support.function",
    "unit": "support.type",
    "setting": "entity.other.attribute-name",
    "constant": "constant.language",
    "number": "constant.numeric",
    "operator": "keyword.operator",
}


def textmate_grammar() -> dict[str, Any]:
    patterns = [{"match": pattern, "captures": {"1": {"name": f"{_SCOPES[kind]}.hem"}}} for kind, pattern in RULES]
    return {"name": "hem", "scopeName": "source.hem", "fileTypes": ["hem"], "patterns": patterns}


def vscode_extension() -> dict[str, bytes]:
    """The contents of each file, by name."""
    files = {path.name: path.read_bytes() for path in sorted((_HERE / "vscode").glob("*.js*"))}
    return files | {"hem.tmLanguage.json": (json.dumps(textmate_grammar(), indent=2) + "\n").encode()}


def neovim_setup() -> str:
    return (_HERE / "neovim.lua").read_text(encoding="utf-8")
