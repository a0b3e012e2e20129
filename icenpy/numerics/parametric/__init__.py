"""Parametric regression: the baselines, the likelihood over them, and its maximum."""
