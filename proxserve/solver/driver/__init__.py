"""Running any algorithm: when to check, when to stop, what to record, and checkpoints."""
