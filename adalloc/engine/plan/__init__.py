"""A measured policy in; the plan out: what each bid gets, and why."""
