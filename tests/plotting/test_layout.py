import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import sepy
from sepy.grid import Network
from sepy.plotting import bus_positions


def crossings(net):
    xy = bus_positions(net).tolist()

    def turn(a, b, c):
        (ax, ay), (bx, by), (cx, cy) = xy[a], xy[b], xy[c]
        return (bx - ax) * (cy - ay) - (by - ay) * (cx - ax)

    edges = {tuple(sorted(ends)) for ends in zip(net.from_index, net.to_index, strict=True)}
    return sum(
        turn(a, b, c) * turn(a, b, d) < 0 and turn(c, d, a) * turn(c, d, b) < 0
        for (a, b), (c, d) in combinations(edges, 2)
        if len({a, b, c, d}) == 4
    )


@pytest.mark.parametrize("name", ["three_bus", "six_bus", "ieee14", "ieee30", "ieee30_areas"])
def test_no_branches_cross_in_the_fixed_drawings(name):
    assert crossings(getattr(sepy.cases, name)()) == 0


def test_a_fixed_drawing_is_found_by_shape_whatever_the_name_and_order():
    net = sepy.cases.ieee14()
    twin = Network(bus_ids=net.bus_ids[::-1], from_bus=net.to_bus[1:], to_bus=net.from_bus[1:], x=1)
    assert np.array_equal(bus_positions(twin), bus_positions(net)[::-1])


@pytest.mark.parametrize("name", ["brazil91", "brazil107", "ieee118"])
def test_automatic_layouts_keep_buses_apart_and_cross_few_branches(name):
    net = getattr(sepy.cases, name)()
    assert pdist(bus_positions(net)).min() > 0.66  # the diameter of a bus
    assert crossings(net) < net.n_branch / 4


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(1, 7)), min_size=1, max_size=12))
def test_any_graph_gets_distinct_positions(links):
    k, step = np.array(links).T
    net = Network(bus_ids=range(8), from_bus=k, to_bus=(k + step) % 8, x=0.1)
    assert pdist(bus_positions(net)).min() > 0.3


def test_a_large_grid_needs_no_matrix_of_all_pairs():
    ids = np.arange(3600).reshape(60, 60)
    k, l = np.append(ids[:-1], ids[:, :-1]), np.append(ids[1:], ids[:, 1:])
    net = Network(bus_ids=ids.ravel(), from_bus=k, to_bus=l, x=0.1)
    tracemalloc.start()
    xy = bus_positions(net)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * net.n_bus**2 / 5
    assert np.linalg.norm(xy[0] - xy[-1]) > 30 * np.linalg.norm(xy[k] - xy[l], axis=1).mean()
