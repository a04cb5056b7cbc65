"""Parsers for single cells and columns: names, numbers, dates and contract symbols."""
