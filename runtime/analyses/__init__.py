"""Analyses: from arrays of outcomes to the figures that a decision needs."""
