"""The one definition of requests, jobs and results, as pydantic models.

A model that validates can be solved. `base` has what all models share, and `limits` the sizes that a server accepts.
"""
