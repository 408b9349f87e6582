"""From a file to a dataset. `ingestion` does it for uploads, and `files` in the calling process."""
