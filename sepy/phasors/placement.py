"""The fewest PMUs that observe a grid, as an integer programme."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from sepy._arguments import require_type
from sepy.errors import ConvergenceError, InputError, name_some
from sepy.grid import Network
from sepy.grid.validation import bus_list


def place_pmus(
    net: Network,
    *,
    zero_injections: bool | Iterable[int] = False,
    existing: Iterable[int] = (),
    survive_loss: bool = False,
) -> tuple[int, ...]:
    """Find a smallest set of buses whose PMUs observe every energised bus.

    A PMU observes its own bus and, through its currents, each neighbour. The current balance of
    a zero-injection bus observes one more bus: itself, or one neighbour. With ``A`` the adjacency
    matrix plus the identity, and ``u_kl = 1`` if the balance at ``l`` is used for bus ``k``::

        minimise sum(xi)    subject to    A xi + sum_l u_kl >= 1,    sum_k u_kl <= 1

    over binary ``xi`` and ``u``. SciPy's `milp` proves the optimum.

    Parameters
    ----------
    net : Network
    zero_injections : bool or iterable of int
        Use the network's ``zero_injection_buses``, or these buses.
    existing : iterable of int
        Buses that have a PMU already. They are part of the result.
    survive_loss : bool
        Stay observable after the loss of any one PMU. With zero injections, each keeps to one
        bus whichever PMU is lost, so the result is safe but may not be the smallest.

    Returns
    -------
    tuple of int
        Bus numbers. Where several sets are smallest, which one is returned is not specified.

    Raises
    ------
    InputError
        With ``survive_loss``, if some bus can be observed by only one PMU.

    References
    ----------
    B. Xu and A. Abur, "Observability analysis and measurement placement for systems with PMUs",
    IEEE PES Power Systems Conference and Exposition, 2004.

    Examples
    --------
    >>> net = sepy.cases.ieee14()
    >>> len(sepy.place_pmus(net)), sepy.place_pmus(net, zero_injections=True)
    (4, (2, 6, 9))
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    require_type("net", net, Network)
    require_type("survive_loss", survive_loss, bool)
    if isinstance(zero_injections, bool | np.bool_):
        zero_injections = net.zero_injection_buses if zero_injections else ()
    zeros = np.unique(net.bus_index(bus_list("zero_injections", zero_injections)))
    A = _adjacency(net)

    # The variables are xi, and then one u_kl for each bus k that a zero injection l may observe.
    balance, bus = A[zeros].nonzero()  # l and k of each u_kl
    n_xi = net.n_bus
    n_u = len(bus)
    u = np.arange(n_u)
    ones = np.ones(n_u)

    # A xi + sum_l u_kl >= 1. To survive a loss, a bus needs two PMUs, or a balance of its own.
    need = 2 if survive_loss else 1
    by_balance = sparse.csr_array((ones, (bus, u)), (n_xi, n_u))
    cover = sparse.hstack([A, need * by_balance], format="csr")
    every_bus_observed = LinearConstraint(cover, lb=need * net.energised)
    short = net.energised & (cover.sum(axis=1) < need)
    if short.any():
        raise InputError(f"No second PMU can observe bus {name_some(net.bus_ids[short])}.")

    # sum_k u_kl <= 1
    uses = sparse.csr_array((ones, (balance, n_xi + u)), (len(zeros), n_xi + n_u))
    each_balance_once = LinearConstraint(uses, ub=1)

    # xi_k = 1 where there is a PMU already
    lower = np.zeros(n_xi + n_u)
    lower[net.bus_index(bus_list("existing", existing))] = 1

    cost = np.concatenate([np.ones(n_xi), np.zeros(n_u)])  # sum(xi)
    solution = milp(
        cost,
        constraints=[every_bus_observed, each_balance_once],
        integrality=np.ones(n_xi + n_u),
        bounds=Bounds(lower, 1),
        options={"mip_rel_gap": 0},
    )
    if not solution.success:
        raise ConvergenceError(f"The placement was not solved: {solution.message}")
    xi = solution.x[:n_xi]
    return tuple(net.bus_ids[xi > 0.5].tolist())


def _adjacency(net: Network) -> sparse.csr_array:
    """Return the matrix with a 1 where two buses are neighbours, and on its diagonal."""
    n = net.n_bus
    f = net.from_index[net.live_branches]
    t = net.to_index[net.live_branches]
    links = sparse.csr_array((np.ones(len(f)), (f, t)), (n, n))
    counts = links + links.T + sparse.eye_array(n)
    return (counts > 0).astype(float)  # parallel circuits count once
