"""Methods for sums with no simple prox, which take each term by itself: ADMM and primal-dual."""
