"""How a historian says that a value is no good: by a quality flag, or by a sentinel."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from sepy._frozen import BoolArray
from sepy.errors import name_some
from sepy.io.headers import TRUE_IS_BAD, TRUE_IS_GOOD
from sepy.io.text import excerpt

# The words of OPC, IEC 61850 and 60870-5, DNP3, and the PI and eDNA historians. A value that was
# substituted or estimated is no measurement either.
_BAD = """
    bad invalid uncertain questionable suspect doubtful unreliable fail failed failure fault error
    stale old frozen blocked disabled inhibited offline off down lost timeout shut shutdown
    overflow over under out no not missing created configure
    substituted substitute replaced manual forced estimated test
    b u iv nt bl sb ov ruim inválido invalido falha suspeito
"""
_GOOD = """
    good ok okay valid normal online reliable telemetered measured actual alarm high low
    g bom válido valido
"""
_BAD_WORDS = frozenset(_BAD.split())
_GOOD_WORDS = frozenset(_GOOD.split())
_NO_FLAG = {"", "-", "none", "no error", "no alarm"}
_TRUTHS = {"true": 1, "yes": 1, "y": 1, "t": 1, "false": 0, "no": 0, "n": 0, "f": 0}
_WORD = re.compile(r"[A-Z]?[a-zà-ÿ]+|[A-ZÀ-Þ]+(?![a-zà-ÿ])")  # parts "BadCommFailure" too

_OPC_DA_GOOD = range(192, 220)  # in the low byte
_OPC_UA_UNCERTAIN = 0x40000000  # the codes from here up are uncertain or bad

_SENTINELS = [-999, -999.9, -999.99, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1]
_NINES = [10**digits - step for digits in range(4, 10) for step in (1, 0.1, 0.01)]
_NINES += [-9999.25, 9999.999, 99999.999]
_HUGE = 1e20  # such as 3.4e38, the largest number in single precision


def is_sentinel(values: ArrayLike) -> BoolArray:
    """Mark the numbers, in the table's own units, that by custom stand for a failed reading."""
    sizes = np.abs(np.asarray(values))
    return np.isin(np.asarray(values), _SENTINELS) | np.isin(sizes, _NINES) | (sizes >= _HUGE)


def says_bad(text: str) -> bool:
    """Tell whether a text is a known way to flag a value, such as "I/O Timeout"."""
    return _verdict_in_words(text) is False


def bad_flags(
    columns: list[str], counts: Mapping[tuple[str, ...], int], notes: list[str]
) -> set[tuple[str, ...]]:
    """Choose, among the rows' combinations of flags, those of which any flag is bad."""
    bad: set[tuple[str, ...]] = set()
    for k, column in enumerate(columns):
        in_column = Counter[str]()
        for flags, count in counts.items():
            in_column[flags[k]] += count
        condemned = _bad_in_column(column, in_column, notes)
        bad |= {flags for flags in counts if flags[k] in condemned}
    return bad


def _bad_in_column(column: str, counts: Counter[str], notes: list[str]) -> set[str]:
    """Judge each flag of one column, and name those that are not known."""
    codes = {flag: code for flag in counts if (code := _code(flag)) is not None}
    is_good = {flag: _verdict_in_words(flag) for flag in counts if flag not in codes}
    is_good |= _verdicts_on_codes(column, codes)
    bad = {flag for flag, verdict in is_good.items() if verdict is False}
    unknown = [flag for flag, _ in counts.most_common() if is_good[flag] is None]
    if not unknown:
        return bad

    # Most readings are good. So a flag that most of them carry is taken to say so.
    start = f"The column {column!r} has flags that are not known."
    if 2 * sum(counts[flag] for flag in unknown) <= counts.total():
        notes.append(f"{start} Values with {name_some(map(excerpt, unknown))} were left out.")
        return bad | set(unknown)
    usual, *others = unknown
    if usual in codes and others:
        notes.append(
            f"{start} The commonest, {excerpt(usual)}, was taken to mean good, and values with "
            f"{name_some(map(excerpt, others))} were left out."
        )
        return bad | set(others)
    notes.append(f"{start} Values with {name_some(map(excerpt, unknown))} were used.")
    return bad


def _verdict_in_words(flag: str) -> bool | None:
    """Return True for a good flag, False for a bad one, and None for one that is not known."""
    if flag.lower() in _NO_FLAG:
        return True
    words = {word.lower() for word in _WORD.findall(flag)}
    if words & _BAD_WORDS and not flag.lower().startswith("good"):  # as OPC's GoodNoData
        return False
    return True if words & _GOOD_WORDS else None


def _code(flag: str) -> int | None:
    """Read a flag that is a decimal or hexadecimal number, or true or false."""
    text = flag.lower()
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text):
        return int(text, 16)
    whole = re.fullmatch(r"(-?\d{1,18})([.,]0*)?", text, re.ASCII)
    return int(whole[1]) if whole else _TRUTHS.get(text)


def _verdicts_on_codes(column: str, codes: dict[str, int]) -> dict[str, bool | None]:
    """Judge numeric flags together, since 0 is bad in OPC DA and good in OPC UA."""
    if column in TRUE_IS_GOOD:
        return {flag: code != 0 for flag, code in codes.items()}
    if column in TRUE_IS_BAD:
        return {flag: code == 0 for flag, code in codes.items()}

    unsigned = {flag: code % 2**32 for flag, code in codes.items()}
    if any(code >= _OPC_UA_UNCERTAIN for code in unsigned.values()):
        return {flag: code < _OPC_UA_UNCERTAIN for flag, code in unsigned.items()}
    if any(code % 256 in _OPC_DA_GOOD for code in codes.values()):
        return {flag: code % 256 in _OPC_DA_GOOD for flag, code in codes.items()}
    return dict.fromkeys(codes)
