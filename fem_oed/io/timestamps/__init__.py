"""The package timestamps."""
