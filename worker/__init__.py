"""The Celery worker. `python -m worker` runs it; the command line sets up its environment."""
