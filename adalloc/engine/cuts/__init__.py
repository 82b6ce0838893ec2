"""Stage 3. A relaxed solution in; the deals to take out, or the hard terms in conflict."""
