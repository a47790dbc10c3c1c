"""Arithmetic on 2 x 2 blocks, stored by rows as four numbers.

Every bus has two states, an angle and a magnitude, and whatever touches one touches the other.
Treating the pair as one block needs a quarter of the index work of a scalar factorisation.
"""

from sepy._compiled import inlined
from sepy._frozen import FloatArray

Block = tuple[float, float, float, float]


@inlined
def block(blocks: FloatArray, p: int) -> Block:
    """Read block ``p``."""
    return blocks[p, 0], blocks[p, 1], blocks[p, 2], blocks[p, 3]


@inlined
def store(blocks: FloatArray, p: int, A: Block) -> None:
    """Write block ``p``."""
    blocks[p, 0], blocks[p, 1], blocks[p, 2], blocks[p, 3] = A


@inlined
def transposed(A: Block) -> Block:
    """Return ``A'``."""
    return A[0], A[2], A[1], A[3]


@inlined
def product(A: Block, B: Block) -> Block:
    """Return ``A B``."""
    return (
        A[0] * B[0] + A[1] * B[2],
        A[0] * B[1] + A[1] * B[3],
        A[2] * B[0] + A[3] * B[2],
        A[2] * B[1] + A[3] * B[3],
    )


@inlined
def outer(u: tuple[float, float], v: tuple[float, float]) -> Block:
    """Return ``u v'``, for two vectors of two numbers."""
    return u[0] * v[0], u[0] * v[1], u[1] * v[0], u[1] * v[1]


@inlined
def plus(A: Block, B: Block) -> Block:
    """Return ``A + B``."""
    return A[0] + B[0], A[1] + B[1], A[2] + B[2], A[3] + B[3]


@inlined
def minus(A: Block, B: Block) -> Block:
    """Return ``A - B``."""
    return A[0] - B[0], A[1] - B[1], A[2] - B[2], A[3] - B[3]
