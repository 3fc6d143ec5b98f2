"""Tables as CSV files that are safe to open in a spreadsheet."""

from resilopt.data.delimited import csv_bytes

__all__ = ["csv_bytes"]
