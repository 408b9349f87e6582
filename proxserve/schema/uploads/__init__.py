"""Uploaded files: how one is to be read, and the dataset that it becomes."""
