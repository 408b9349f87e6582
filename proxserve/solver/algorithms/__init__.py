"""Algorithms. Each is a generator of states; the driver decides when to stop."""
