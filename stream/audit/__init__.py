"""Explains, compares and corrects published numbers."""
