"""Solutions and traces as JSON, CSV, npz and plots, for replies and for the command line."""
