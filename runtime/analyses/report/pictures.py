"""Figures as SVG inside the page, and the marks in them that the slider moves."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.etree import ElementTree

from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...document.style import render
from .blocks import Picture

Ends = tuple[tuple[float, float], ...]

_REFERENCE = re.compile(r"^(url\(#|#)(?=\w)")
# Lettering of 9 points is then a little smaller than the page's own.
_EM_IN_POINTS = 11


@dataclass
class Gallery:
    """`marks` gives, for each line that moves, its SVG path at a threshold."""

    marks: dict[str, Callable[[float], str]] = field(default_factory=dict)
    count: int = 0

    def add(self, figure: Figure, caption: str) -> Picture:
        self.count += 1
        return Picture(_inline(figure, f"f{self.count}-", caption), f"Figure {self.count}. {caption}")

    def add_moving(
        self, figure: Figure, caption: str, name: str, line: Line2D, ends: Callable[[float], Ends]
    ) -> Picture:
        """`ends` gives the two points of `line` at a threshold, in the units of the axes."""
        line.set_gid(f"mark-{name}")
        picture = self.add(figure, caption)
        # The layout is settled only once the figure has been drawn.
        to_inches, height = line.get_transform() - figure.dpi_scale_trans, figure.get_figheight()

        def path(wtp: float) -> str:
            return "M" + "L".join(f"{72 * x:.2f} {72 * (height - y):.2f}" for x, y in to_inches.transform(ends(wtp)))

        self.marks[f"mark-{name}"] = path
        return picture


def _inline(figure: Figure, prefix: str, description: str) -> Markup:
    """Pictures in one page share their ids, so each gets a prefix."""
    # XML has no way to write these two, which a label may hold.
    root = ElementTree.fromstring(re.sub("[\ufffe\uffff]", "\ufffd", render(figure, "svg").decode()))
    for parent in list(root.iter()):
        parent[:] = [child for child in parent if not child.tag.endswith(("}metadata", "}style"))]
    for element in root.iter():
        element.tag, element.tail = _local(element.tag), None
        element.attrib = {_local(name): " ".join(value.split()) for name, value in element.attrib.items()}
        element.text = element.text if element.tag == "text" else None
        own = element.attrib.pop("id", "")
        if own and (element.tag != "g" or own.startswith("mark-")):
            element.set("id", own if element.tag == "g" else prefix + own)
        for name in {"href", "clip-path"}.intersection(element.attrib):
            element.set(name, _REFERENCE.sub(rf"\g<1>{prefix}", element.attrib[name]))
    width = figure.get_figwidth() * 72 / _EM_IN_POINTS
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    root.set("style", f"--width: {width:.1f}em")
    return Markup(ElementTree.tostring(root, encoding="unicode"))


def _local(name: str) -> str:
    return name.rpartition("}")[2]
