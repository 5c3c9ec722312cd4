"""`hem compare`: several structures on the same draws."""
