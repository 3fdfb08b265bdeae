"""Bytes to and from columns. Compiled scanners read plain rows, and `engines.model.rows.parse_row` all the others."""
