"""Subjects with known truth, for the demo, tests and benchmarks."""

from eyespike.simulate.design import Design
from eyespike.simulate.ieeg import Simulation, simulate_subject

__all__ = ["Design", "Simulation", "simulate_subject"]
