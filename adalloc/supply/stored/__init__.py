"""A report's rows in; the stored supply out, which projects them onto any horizon."""
