"""Penalties, a file for each: functions that a GLM can also put on its coefficients."""
