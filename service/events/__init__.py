"""Following jobs: one Redis subscription for each process, and one reader of a trace for all its streams."""
