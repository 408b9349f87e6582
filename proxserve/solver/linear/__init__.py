"""Symmetric linear systems: factored where that is affordable, else by conjugate gradients."""
