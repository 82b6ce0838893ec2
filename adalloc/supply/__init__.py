"""A table, marginals or a report in; weighted rows for each period of a horizon out."""
