"""Quadratic and linear programs, by PIQP and HiGHS in a child process."""
