"""Fitting a problem to the uses that `_logs` read."""
