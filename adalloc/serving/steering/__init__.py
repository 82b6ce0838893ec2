"""A policy's steering section and live counts in; what each line offers, and a decision, out."""
