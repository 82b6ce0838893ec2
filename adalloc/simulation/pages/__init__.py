"""A log of users' page views in; what each contender earns on them, and hindsight, out."""
