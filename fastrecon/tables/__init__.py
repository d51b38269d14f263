"""Rows and columns as people write them: the header, each column's role, cells and times."""
