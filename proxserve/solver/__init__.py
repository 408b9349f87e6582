"""Pure numerics. Importing this package, or its planner, does not load Numba."""
