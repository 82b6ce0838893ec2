"""The public front: what browsers call, with no key. Nothing that they send is trusted."""
