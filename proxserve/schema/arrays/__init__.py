"""Array fields: the JSON forms of an array, the `Operand` that they become, and checks of shapes and values."""
