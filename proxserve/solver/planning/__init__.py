"""Choosing a method from a problem's structure. The API runs this too, so nothing here may load Numba."""
