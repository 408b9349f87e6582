"""The kinds that have a λ, each as a family of problems that can be solved one after another."""
