"""Quadratic programs, as the interior-point method takes them."""
