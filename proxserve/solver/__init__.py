"""Pure numerics, entered at `run`. Each package imports only the layers below it; see docs/architecture.md.

Numba is loaded by `kernels` and what imports it: `designs`, `algorithms`, `kinds` and `run`.
"""
