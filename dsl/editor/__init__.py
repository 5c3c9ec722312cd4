"""Help while writing a spec: colours, and the language server. Only `server` needs pygls."""
