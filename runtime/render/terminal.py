"""A document as text for a terminal. Pictures are left out."""

from __future__ import annotations

from collections.abc import Iterable

from ...dsl.diagnostics import printable
from ..document.blocks import Block, Facts, Fold, Heading, Headline, Listing, Live, Notice, Picture, Prose, ResultTable
from ..document.layout import labelled, lay_out, paragraph, section


def as_text(blocks: Iterable[Block]) -> str:
    """Blocks stand a line apart, but a heading stands right above what it heads."""
    text, gap = "", ""
    for block in blocks:
        if own := _text_of(block):
            text, gap = text + gap + own, "\n" if isinstance(block, Heading) else "\n\n"
    return text


def _text_of(block: Block) -> str:
    match block:
        case Heading() | Headline() | Prose():
            return paragraph(block.text)
        case Facts():
            return "\n".join(filter(None, [paragraph(block.title), *labelled(block.items)]))
        case Notice():
            return section(block.title, *(paragraph(f"  {line}", "  ") for line in block.lines))
        case Listing(hanging=int(hanging)):
            return "\n".join(paragraph(line, " " * hanging) for line in block.lines)
        case Listing():
            return printable("\n".join(block.lines))
        case Fold():
            return as_text(block.blocks)
        case Live():
            return _text_of(block.shown)
        case Picture():
            return ""
        case ResultTable():
            table = lay_out([column.title for column in block.columns], block.rows(), block.keys)
            return "\n".join(filter(None, [paragraph(block.caption), table, paragraph(block.note)]))
