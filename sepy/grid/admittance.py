"""From branch parameters to the admittances that turn voltages into currents."""

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import ComplexArray, IntArray

# A matrix in compressed rows: where each row starts, each entry's column, and its value.
Rows = tuple[IntArray, IntArray, ComplexArray]


def pi_model(series: ComplexArray, charging: np.ndarray, ratio: ComplexArray) -> ComplexArray:
    """Return the admittances ``y_ff, y_ft, y_tf, y_tt`` of pi branches, as four rows.

    An ideal transformer of the complex ``ratio`` stands at the from end, and half of the total
    ``charging`` at each end of the series admittance. The currents into the branch are
    ``I_f = y_ff V_f + y_ft V_t`` and ``I_t = y_tf V_f + y_tt V_t``.
    """
    y_tt = series + 0.5j * charging
    y_ff = y_tt / np.abs(ratio) ** 2
    y_ft = -series / ratio.conj()
    y_tf = -series / ratio
    return np.array([y_ff, y_ft, y_tf, y_tt])


@compiled
def bus_admittance_rows(f: IntArray, t: IntArray, y: ComplexArray, shunts: ComplexArray) -> Rows:
    """Build Ybus in compressed rows, each with its diagonal entry first.

    ``y`` holds the `pi_model` of the branches from ``f`` to ``t``. Parallel branches add up.
    """
    n = len(shunts)
    n_ends = 2 * len(f)  # branch k has its from end at 2k, and its to end at 2k + 1
    first = np.empty(n, np.int64)
    slot_of = np.empty(n, np.int64)  # where each column's latest entry is
    for bus in range(n):
        first[bus] = -1
        slot_of[bus] = -1

    # Chain the branch ends at each bus into a linked list, which stops at -1.
    following = np.empty(n_ends, np.int64)
    for end in range(n_ends):
        k = end // 2
        bus = t[k] if end % 2 else f[k]
        following[end] = first[bus]
        first[bus] = end

    start = np.empty(n + 1, np.int64)
    columns = np.empty(n + n_ends, np.int64)
    values = np.empty(n + n_ends, np.complex128)
    size = 0
    for bus in range(n):
        start[bus] = size
        columns[size] = bus
        values[size] = shunts[bus]
        size += 1

        end = first[bus]
        while end >= 0:
            k = end // 2
            if end % 2:
                other = f[k]
                own = y[3, k]  # y_tt
                mutual = y[2, k]  # y_tf
            else:
                other = t[k]
                own = y[0, k]  # y_ff
                mutual = y[1, k]  # y_ft
            if slot_of[other] < start[bus]:  # this row has no entry for that bus yet
                slot_of[other] = size
                columns[size] = other
                values[size] = 0.0
                size += 1
            values[start[bus]] += own
            values[slot_of[other]] += mutual
            end = following[end]
    start[n] = size
    return start, columns[:size], values[:size]
