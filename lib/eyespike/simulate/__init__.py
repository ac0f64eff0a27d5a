"""Subjects with known truth, for the demo, tests and benchmarks."""

from eyespike.simulate.ieeg import Design, Simulation, simulate_subject

__all__ = ["Design", "Simulation", "simulate_subject"]
