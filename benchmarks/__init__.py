"""Speed and error beside other libraries. Run each module with ``python -m benchmarks.NAME``."""
