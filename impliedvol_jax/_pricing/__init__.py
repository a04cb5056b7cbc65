"""Market arguments reduced to the kernels: price bounds, conversions and greeks."""
