"""The problem kinds, a file for each, and the parts that they share. `problems` lists them."""
