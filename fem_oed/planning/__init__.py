"""From the solver's arrays to the best experiment: plain NumPy and SciPy."""
