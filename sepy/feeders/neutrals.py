"""Eliminate the neutrals, whose voltages are too near zero to have an angle.

No current is injected at a neutral without loads. Where loads return through a neutral, its
injection and those of their phases sum to zero. Either way each neutral has one linear equation::

    K_p V_phases + K_n V_neutrals = 0

which gives its voltage from those of the phases. That is Kron's reduction, and is exact.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from sepy._frozen import BoolArray, IntArray
from sepy.errors import InputError, name_some
from sepy.feeders.wiring import summing

# The phases along one neutral all become neighbours, and the work grows with the cube of them.
_MOST_PHASES = 300


def all_voltages(
    names: Sequence[str], n: int, ybus: sparse.csr_array, group: IntArray, grounded: BoolArray
) -> sparse.csr_array:
    """Return the matrix that turns the voltages of the ``n`` phases into those of all nodes.

    ``group`` is the same for nodes that loads join, and ``grounded`` marks the nodes of the groups
    that have a load to the ground too.
    """
    neutrals = np.array(names[n:])
    shared = np.bincount(group[n:])[group[n:]] > 1
    unclear = shared | grounded[n:]
    if unclear.any():
        raise InputError(
            f"The loads on the neutral {name_some(neutrals[unclear])} share a phase with loads "
            "that return another way. Connect them all to one neutral, or all to the ground."
        )
    members = summing(group, np.arange(len(names)), ybus.shape)
    K = members[group[n:]] @ ybus
    K_p = K[:, :n]
    K_n = K[:, n:]

    rows, columns, values = [np.arange(n)], [np.arange(n)], [np.ones(n, complex)]
    count, part = csgraph.connected_components(abs(K_n), directed=False)
    for k in range(count):  # each separate neutral conductor
        own = np.flatnonzero(part == k)
        phases = np.unique(K_p[own].indices)
        if len(phases) > _MOST_PHASES:
            raise InputError(
                f"The neutral {name_some(neutrals[own], 3)} runs beside {len(phases)} nodes, and "
                f"sepy eliminates one beside {_MOST_PHASES} at most. Reduce it in the script, with "
                "Reduce=yes in a geometry or Kron=yes in a line code."
            )
        try:
            weights = np.linalg.solve(K_n[own][:, own].toarray(), -K_p[own][:, phases].toarray())
        except np.linalg.LinAlgError:
            raise InputError(f"Nothing fixes the voltage of {name_some(neutrals[own])}.") from None
        rows.append(np.repeat(n + own, len(phases)))
        columns.append(np.tile(phases, len(own)))
        values.append(weights.ravel())
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), places), (len(names), n))
