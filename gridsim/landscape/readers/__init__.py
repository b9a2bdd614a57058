"""A reader for each format of map, and for tables of counts."""
