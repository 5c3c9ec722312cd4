"""The language: text to a checked `Model`. Nothing here imports JAX."""
