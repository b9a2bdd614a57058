"""Polygons and lines, laid on the grid as zones and barriers."""
