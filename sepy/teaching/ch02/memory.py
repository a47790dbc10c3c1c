"""Hold an answer to the rule that it forms no m by m matrix, which its result cannot show."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from sepy.teaching import Check

_RULE = "Form no matrix of size m by m."
_ROWS = 1000
_SQUARE_BYTES = 8 * _ROWS**2


def without_square_matrix(check: Check, wasteful: Callable[..., Any]) -> Check:
    """Add the rule to the check of a function that takes a Jacobian and two positive vectors.

    `wasteful` gives the right result, and breaks the rule.
    """

    def judge(answer: Any) -> str | None:
        problem = check.judge(answer)
        if problem is not None:
            return problem
        peak = _peak_bytes(answer)
        if peak < _SQUARE_BYTES / 2:
            return None
        return (
            f"Look again at this step: {_RULE} Your results are right, but for {_ROWS:,} "
            f"measurements and 2 states your function takes {peak / 1e6:.0f} MB."
        )

    return Check(judge, check.wrong, rules={**check.rules, _RULE: wasteful}, trials=check.trials)


def _peak_bytes(function: Callable[..., Any]) -> int:
    """The most memory that the function holds at once, on a tall and narrow problem."""
    H = np.vander(np.linspace(-1, 1, _ROWS), 2)
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        function(H, np.ones(_ROWS), np.ones(_ROWS))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        if not was_tracing:
            tracemalloc.stop()
    return peak - before
