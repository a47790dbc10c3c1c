"""From branch parameters to the admittances that turn voltages into currents."""

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import ComplexArray, IntArray

Rows = tuple[IntArray, IntArray, ComplexArray]


def pi_model(series: ComplexArray, charging: np.ndarray, ratio: ComplexArray) -> ComplexArray:
    """Return the admittances ``y_ff, y_ft, y_tf, y_tt`` of pi branches, as four rows.

    An ideal transformer of the complex ``ratio`` stands at the from end, and half of the total
    ``charging`` at each end of the series admittance. The currents into the branch are
    ``I_f = y_ff V_f + y_ft V_t`` and ``I_t = y_tf V_f + y_tt V_t``.
    """
    y_tt = series + 0.5j * charging
    return np.array([y_tt / np.abs(ratio) ** 2, -series / ratio.conj(), -series / ratio, y_tt])


@compiled
def bus_admittance_rows(f: IntArray, t: IntArray, y: ComplexArray, shunts: ComplexArray) -> Rows:
    """Build Ybus in compressed rows, each with its diagonal entry first.

    ``y`` holds the `pi_model` of the branches from ``f`` to ``t``. Parallel branches add up.
    """
    n = len(shunts)
    first = np.empty(n, np.int64)  # the branch ends at each bus, as a linked list
    slot_of = np.empty(n, np.int64)
    for bus in range(n):
        first[bus] = slot_of[bus] = -1
    following = np.empty(2 * len(f), np.int64)
    for end in range(2 * len(f)):
        bus = t[end // 2] if end % 2 else f[end // 2]
        following[end], first[bus] = first[bus], end

    start, columns = np.empty(n + 1, np.int64), np.empty(n + 2 * len(f), np.int64)
    values = np.empty(len(columns), np.complex128)
    size = 0
    for bus in range(n):
        start[bus], columns[size], values[size] = size, bus, shunts[bus]
        size += 1
        end = first[bus]
        while end >= 0:
            k = end // 2
            other, own, mutual = (f[k], y[3, k], y[2, k]) if end % 2 else (t[k], y[0, k], y[1, k])
            if slot_of[other] < start[bus]:
                slot_of[other], columns[size], values[size] = size, other, 0.0
                size += 1
            values[start[bus]] += own
            values[slot_of[other]] += mutual
            end = following[end]
    start[n] = size
    return start, columns[:size], values[:size]
