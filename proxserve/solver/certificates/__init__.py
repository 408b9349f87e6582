"""Checks of a returned point, on the original data.

They share the definitions of functions and operators, and linear algebra, with the algorithms. They import no
algorithm, kernel or planner, and trust no multiplier that a method suggests.
"""
