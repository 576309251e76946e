"""The numerical section of the paper, computed again."""
