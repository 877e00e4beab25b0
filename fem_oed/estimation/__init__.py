"""From readings to parameters, with their uncertainty."""
