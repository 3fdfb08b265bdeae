"""Corrects what was published: restatements, and a committee's decisions."""
