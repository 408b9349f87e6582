"""The one definition of requests, jobs and results."""
