"""The study file: its schema, units and expressions. Nothing here needs DOLFINx."""
