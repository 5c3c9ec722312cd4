"""`hem budget`: the budget impact, by category and year."""
