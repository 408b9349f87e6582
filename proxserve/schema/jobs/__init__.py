"""A job from submission to solution: options, status, results, predictions, batches and webhooks."""
