"""Normalised prices and their inverses. Callers pass valid arrays of one floating type."""
