"""Regression on jackknife pseudo-observations (Han, Andrei and Tsui 2010)."""
