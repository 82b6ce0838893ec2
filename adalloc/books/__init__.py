"""A book's terms, counts and traffic in; its next problem, its decisions and its standing out."""
