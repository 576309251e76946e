"""The track on which a policy may read the problem, and is scored by its share of FLU."""
