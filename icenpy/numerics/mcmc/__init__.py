"""Markov chain Monte Carlo: running chains, samplers, and judging their draws."""
