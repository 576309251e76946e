"""The two tracks of the benchmark. Each has a record in its own `track.py`."""
