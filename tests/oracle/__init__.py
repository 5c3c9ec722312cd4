"""A second, deliberately naive reading of the language, which shares no code with the compiler."""
