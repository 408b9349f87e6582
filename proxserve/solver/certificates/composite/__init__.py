"""The checks of a sum of terms.

`convex` bounds the gap, `stationarity` stands in where there is none, and `no_solution` proves the problem infeasible
or unbounded.
"""
