"""The prox rules. Each wraps a function that has a prox, and has one itself, so they nest."""
