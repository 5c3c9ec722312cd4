"""Sensitivity analyses as text for the terminal and as long tables."""
