"""Job and dataset records in Redis, and arrays in the blob store."""
