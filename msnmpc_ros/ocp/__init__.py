"""Optimal control: vehicle models, solvers, gains and plans."""
