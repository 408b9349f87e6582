"""Functions, each declaring what algorithms may ask of it."""
