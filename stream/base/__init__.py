"""What every other package may use: errors, logging, signals and helpers for compiled code."""
