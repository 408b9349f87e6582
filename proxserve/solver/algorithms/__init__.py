"""Algorithms, a package for each family. Each is a generator of states, and the driver decides when to stop."""
