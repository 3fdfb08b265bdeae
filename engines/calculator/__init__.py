"""The one entry: input that waits, the ledger, and snapshots."""

from engines.calculator.calculator import Calculator
from engines.catalog.definitions import definitions_in

__all__ = ["Calculator", "definitions_in"]
