"""The one definition of each function, for terms and GLMs alike.

A file has a function's formula, traits, prox and conjugate, and ends by naming the requests that it serves.
`function` has the interface, and `registry` finds the function for a request.
"""
