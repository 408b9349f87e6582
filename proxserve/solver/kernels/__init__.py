"""Numba kernels.

Every kernel lists its signatures, so importing its module compiles it (or loads it from the disk cache)
and no input can start a compilation later. Numba notices a change only in a kernel's own file, so
kernels that call each other share a file.
"""
