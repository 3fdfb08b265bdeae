"""Recordings: the journal as files that a replay reads."""
