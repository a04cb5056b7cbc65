"""Raw cells to quotes: a table's layout, the role of each column, its times and its units."""
