"""Headings, prose, typed tables and figures, as data; and the formats of numbers."""

# The "format" of every command's JSON. A change that would break a reader needs a new number.
JSON_FORMAT = 1
