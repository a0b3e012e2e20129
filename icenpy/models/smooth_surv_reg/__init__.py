"""Accelerated failure time regression with a penalised Gaussian mixture for the errors."""
