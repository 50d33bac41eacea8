"""The ODE, and the noise about it."""
