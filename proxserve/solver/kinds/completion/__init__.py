"""The kind `matrix_completion`, as a `Family`."""
