"""`hem diagram`: the state diagram."""
