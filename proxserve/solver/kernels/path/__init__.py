"""Following the path of an L1 penalty through many λ in one call. `follow` has the method, and `state` its data."""
