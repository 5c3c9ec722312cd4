"""Syntax tree to `Model`: names, units, dimensions and structure."""
