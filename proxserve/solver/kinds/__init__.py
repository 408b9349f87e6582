"""The way from each problem kind to its algorithms and its certificate. A `Family` is a model at any λ."""
