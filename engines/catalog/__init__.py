"""Definitions, the built-in ones, and the table of methods."""
