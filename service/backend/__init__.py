"""What routes work with: the resources of the process, stored solutions, waits for jobs, and metrics."""
