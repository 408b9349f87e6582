"""What algorithms share: the `State` that they yield, checkpoint notes, and terms assembled into f and g."""
