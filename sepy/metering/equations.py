"""The measurement equations and their derivatives.

Every measurement is one function of two phasors: the voltage ``V_k`` of its bus, and a current
``I = sum_j y_j V_j``. For an injection the ``y_j`` are a row of Ybus, and for a flow they are
two admittances of the pi model. So each measurement gets a sparse row of admittances, with its own
bus first, and one loop serves all kinds.
"""

import math

import numpy as np

from sepy._compiled import compiled
from sepy._frozen import BoolArray, ComplexArray, FloatArray, IntArray
from sepy.grid.admittance import Rows
from sepy.metering.kinds import I_ANGLE, I_IM, I_MAG, THETA, P, Q

NO_CURRENT = 1e-12  # below this, a current has no direction to differentiate along


@compiled
def meter_rows(
    codes: IntArray,
    bus: IntArray,
    branch: IntArray,
    at_from: BoolArray,
    f: IntArray,
    t: IntArray,
    y: ComplexArray,
    ybus: Rows,
) -> Rows:
    """Give each measurement the admittances of its current, in compressed rows."""
    ybus_start, ybus_columns, ybus_values = ybus
    start = np.empty(len(codes) + 1, np.int64)
    start[0] = 0
    for i in range(len(codes)):
        if codes[i] <= THETA:  # a voltage depends on its own bus alone
            length = 1
        elif branch[i] >= 0:  # a flow, on the two ends of its branch
            length = 2
        else:  # an injection, on its bus and every neighbour
            length = ybus_start[bus[i] + 1] - ybus_start[bus[i]]
        start[i + 1] = start[i] + length

    columns = np.empty(start[-1], np.int64)
    values = np.empty(start[-1], np.complex128)
    for i in range(len(codes)):
        own = start[i]
        k = branch[i]
        if k < 0:  # a row of Ybus, of which a voltage takes only the diagonal entry
            source = ybus_start[bus[i]]
            for offset in range(start[i + 1] - own):
                columns[own + offset] = ybus_columns[source + offset]
                values[own + offset] = ybus_values[source + offset]
        elif at_from[i]:  # I = y_ff V_f + y_ft V_t
            columns[own] = f[k]
            values[own] = y[0, k]
            columns[own + 1] = t[k]
            values[own + 1] = y[1, k]
        else:  # I = y_tt V_t + y_tf V_f
            columns[own] = t[k]
            values[own] = y[3, k]
            columns[own + 1] = f[k]
            values[own + 1] = y[2, k]
    return start, columns, values


@compiled
def evaluate(
    codes: IntArray, rows: Rows, x: FloatArray, free: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return h(x), and H(x) as the derivatives by (angle, magnitude) at each entry of the rows.

    ``free`` has the shape of ``x``, with 0 for the states that are held and 1 for the others.
    """
    start, columns, y = rows
    va = x[0]
    vm = x[1]
    unit = np.empty(len(va), np.complex128)  # e^(j theta)
    for j in range(len(unit)):
        unit[j] = complex(math.cos(va[j]), math.sin(va[j]))

    h = np.empty(len(codes))
    H = np.empty((len(columns), 2))
    for i in range(len(codes)):
        kind = codes[i]
        own = start[i]  # the entry of the measurement's own bus, k
        k = columns[own]
        if kind <= THETA:  # it reads a state directly
            state = 0 if kind == THETA else 1
            h[i] = x[state, k]
            H[own, state] = free[state, k]
            H[own, 1 - state] = 0.0
            continue

        current = 0j
        for entry in range(own, start[i + 1]):
            j = columns[entry]
            current += y[entry] * unit[j] * vm[j]

        # Each kind changes by Re(c dI) when the current changes by dI.
        per_volt = 0j  # of a power: its real part is the power over |V_k|
        if kind in (P, Q):  # P = Re(conj(V_k) I) and Q = Re(j conj(V_k) I)
            turn = unit[k].conjugate() * (1j if kind == Q else 1 + 0j)
            c = turn * vm[k]
            per_volt = turn * current
            h[i] = per_volt.real * vm[k]
        elif kind in (I_MAG, I_ANGLE):  # d|I| = Re(conj(I) dI) / |I|
            size = abs(current)
            c = current.conjugate() * (1 / size) if size > NO_CURRENT else 0j
            h[i] = size
            if kind == I_ANGLE:  # the angle changes by Im(conj(I) dI) / |I|^2
                h[i] = math.atan2(current.imag, current.real)
                c *= -1j * (1 / (size + 1e-300))
        else:  # Im(I) = Re(-j I)
            c = -1j if kind == I_IM else 1 + 0j
            h[i] = (c * current).real

        # dI = y_j e^(j theta_j) (d|V_j| + j |V_j| dtheta_j)
        for entry in range(own, start[i + 1]):
            j = columns[entry]
            slope = c * y[entry] * unit[j]
            H[entry, 0] = -slope.imag * vm[j] * free[0, j]
            H[entry, 1] = slope.real * free[1, j]

        # A power also depends on V_k directly.
        H[own, 0] += per_volt.imag * vm[k] * free[0, k]
        H[own, 1] += per_volt.real * free[1, k]
    return h, H
