"""Exact changes of coordinates that make awkward data well conditioned."""
