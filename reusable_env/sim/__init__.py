"""The one simulator, compiled and batched."""
