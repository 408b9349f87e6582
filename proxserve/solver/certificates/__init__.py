"""Checks of a returned point on the original data, sharing no code with the algorithms."""
