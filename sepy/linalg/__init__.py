"""Sparse linear algebra for least squares: ordering, factorisation and the sparse inverse."""
