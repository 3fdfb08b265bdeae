"""A replay as one page that works offline."""

from stream.report.page import report_writer

__all__ = ["report_writer"]
