"""What the form of a sum of terms allows: prox rules, a quadratic program, a least-squares correction."""
