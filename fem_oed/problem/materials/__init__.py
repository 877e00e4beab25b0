"""The package materials."""
