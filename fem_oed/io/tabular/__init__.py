"""The package tabular."""
