"""Measures the product, alone and beside its peers. `make bench` runs it."""
