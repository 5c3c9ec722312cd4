"""Sampling, and running the kernel on the draws."""
