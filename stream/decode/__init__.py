"""Bytes to events. Compiled scanners take the plain rows, and `engines.model.rows.parse_row` judges all the others."""

from stream.decode.lines import Decoded, decode_lines

__all__ = ["Decoded", "decode_lines"]
