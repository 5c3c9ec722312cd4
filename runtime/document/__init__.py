"""Headings, prose, typed tables and figures, as data; and the formats of numbers."""
