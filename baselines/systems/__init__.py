"""Baselines on a `LossSystem`: solved on our variants, and searched for on any other."""
