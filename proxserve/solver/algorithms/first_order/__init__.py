"""Methods that need only gradients and proxes: proximal gradient, FISTA and subgradient."""
