"""Logged steps, for offline learning and off-policy evaluation."""
