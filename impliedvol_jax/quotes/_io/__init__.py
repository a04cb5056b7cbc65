"""Files to batches of raw cells, and finished tables back to files."""
