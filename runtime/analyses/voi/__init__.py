"""The value of information: perfect, partial, and from a study."""
