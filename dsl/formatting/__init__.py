"""Lays a spec out: tokens to lines, spacing within each, then alignment between them."""

from .formatter import format_source

__all__ = ["format_source"]
