"""The two leverage guidelines: one state machine, two sources of price, two financing formulas."""
