"""The package html."""
