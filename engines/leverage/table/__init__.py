"""The state of the indices, and what their rows refer to."""
