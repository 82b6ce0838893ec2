"""Stage 1. Terms and one channel in; channels split by the abstract LP's prices out."""
