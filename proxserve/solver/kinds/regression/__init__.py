"""The kinds `lasso`, `least_squares` and `glm`, each as a `Family`."""
