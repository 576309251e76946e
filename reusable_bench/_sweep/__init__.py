"""The pipeline of either track: plan the runs, do them, store them and resume."""
