"""The model in plain array code, and the variants that change it."""
