"""The parts of demos/paper.py. Each has a function `redo`, which is collective."""
