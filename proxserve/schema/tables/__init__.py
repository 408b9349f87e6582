"""Making numbers of a table in a request: dropping rows with gaps, one-hot columns, and labels."""
