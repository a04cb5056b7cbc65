"""Quotes to forwards, discount factors and vols, with hints where the results look wrong."""
