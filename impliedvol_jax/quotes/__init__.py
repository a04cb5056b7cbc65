"""Tables of option quotes: files and DataFrames in, implied vols and their reasons out."""

from ._files import convert_file, read
from ._frames import convert
from ._summary import QuoteError, Summary

__all__ = ["QuoteError", "Summary", "convert", "convert_file", "read"]
