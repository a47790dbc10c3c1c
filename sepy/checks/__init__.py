"""Self-checks for the exercises.

A student calls `check`. The check of exercise 2.1 is the function ``exercise_1`` in ``ch02.py``,
which builds a `Check`, usually with `expect` or `expect_function`.
"""

from sepy.checks.expectations import Check, expect, expect_function
from sepy.checks.verdicts import check

__all__ = ["Check", "check", "expect", "expect_function"]
