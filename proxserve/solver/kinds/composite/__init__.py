"""The kinds that are sums of terms: `composite`, `prox` and `quadratic_program`."""
