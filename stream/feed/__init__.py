"""Plays files into the input topics."""
