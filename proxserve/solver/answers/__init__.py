"""What a solve returns, and predictions from it. The API and the client use these, so none loads Numba."""
