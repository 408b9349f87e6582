"""Loops that Numba compiles, each when it is first needed. Until then, a small problem runs them as plain Python.

Every kernel lists its argument types, so it is compiled once, whatever the input.
"""
