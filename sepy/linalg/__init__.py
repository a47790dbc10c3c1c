"""Sparse linear algebra for least squares: ordering, factorisation, rotations, sparse inverse."""

from sepy.linalg.givens_matrix import GivensSolution, givens_least_squares

__all__ = ["GivensSolution", "givens_least_squares"]
