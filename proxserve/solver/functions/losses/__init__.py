"""Losses, a file for each: sums over observations, with the slopes and the inverse link that a GLM needs."""
