"""A forecast's error in; a plan that keeps ahead of its goals, and each goal's chance, out."""
