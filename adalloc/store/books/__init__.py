"""Books in Redis: their terms, their plans, their counts and the traffic that they saw."""
