"""The package adaptivity."""
