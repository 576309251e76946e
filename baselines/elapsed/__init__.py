"""The optimum with elapsed times, for a few units and durations of any shape."""
