"""A policy and traffic in; what it earns beside the baselines out."""
