"""The track on which a learner gets only an env id, and is scored by its regret."""
