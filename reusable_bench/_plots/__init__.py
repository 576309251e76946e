"""Pictures. They use matplotlib's Figure alone, so they need no display."""
