"""Each analysis as text for the terminal, with the tables and JSON that go with it."""
