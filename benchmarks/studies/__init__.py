"""Simulation studies: the bias and coverage figures of the manual."""
