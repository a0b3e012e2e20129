"""Plots for choosing a baseline, and for judging how covariates act."""
