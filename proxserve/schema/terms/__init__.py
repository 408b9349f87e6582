"""The terms of the kinds `composite` and `prox`: their common fields, functions and operators."""
