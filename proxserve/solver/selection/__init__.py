"""Choosing λ: paths and cross-validation, for any family."""
