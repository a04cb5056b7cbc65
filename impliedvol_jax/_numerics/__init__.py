"""Elementary and complex functions, series, Taylor mode, roots and regression."""
