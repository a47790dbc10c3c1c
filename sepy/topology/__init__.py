"""Topology: from switches to buses, and the search for wrong statuses."""

from sepy.topology.branches import validate_topology
from sepy.topology.generalized import (
    GeneralizedEstimate,
    estimate_generalized,
    validate_substation,
)
from sepy.topology.processor import BusBranchModel, process_topology
from sepy.topology.results import TopologyValidation
from sepy.topology.switches import NodeBreakerNetwork, Switch

__all__ = [
    "BusBranchModel",
    "GeneralizedEstimate",
    "NodeBreakerNetwork",
    "Switch",
    "TopologyValidation",
    "estimate_generalized",
    "process_topology",
    "validate_substation",
    "validate_topology",
]
