"""Traffic by hour or day in; a usual week, and its error in a back-test, out."""
