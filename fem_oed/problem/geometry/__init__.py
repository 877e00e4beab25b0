"""The package geometry."""
