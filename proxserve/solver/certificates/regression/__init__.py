"""Duality gaps of regressions: `lasso` for penalised least squares, and `glm` for any loss and penalty."""
