"""Pictures. Matplotlib is slow to load, so import these only when one is wanted."""
