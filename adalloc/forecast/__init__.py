"""Traffic by hour or day in; its forecast, and that forecast's error in back-tests, out."""
