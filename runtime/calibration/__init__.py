"""Bayesian calibration, and the use of its draws."""
