"""A table's rows in; which of them hold traffic of their own, and under which labels, out."""
