"""Pure numerics, entered at `run`. Each package imports only the layers below it; see docs/architecture.md.

Numba is loaded when a kernel is first built. Only `designs`, `algorithms`, `kinds` and `run` use kernels.
"""
