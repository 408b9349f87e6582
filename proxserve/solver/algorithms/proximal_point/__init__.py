"""The proximal point method, and the inner solves that compute a prox where no rule gives it."""
