"""Drives a calculator from files."""
