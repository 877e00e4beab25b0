# PYTHON=/path/to/python chooses the interpreter that .venv is built from.

.PHONY: demo test test-all lint site setup

demo: setup
	mkdir -p out
	cd out && ../.venv/bin/fem-oed init board
	cd out && ../.venv/bin/mpirun -n 2 ../.venv/bin/fem-oed design board.toml

# Run as modules because a tool inherited from the system's packages has no script in .venv/bin.
# Many tests start the program anew, and without cached bytecode each start would compile it again.
PYTEST = PYTHONDONTWRITEBYTECODE= PATH="$(CURDIR)/.venv/bin:$$PATH" .venv/bin/python -m pytest -n 2

test: lint
	$(PYTEST) -m "not slow"

test-all: lint
	$(PYTEST)

lint: setup
	.venv/bin/python -m ruff check .
	.venv/bin/python -m ruff format --check .
	.venv/bin/python -m mypy

site: setup
	.venv/bin/python -m mkdocs build --strict --site-dir out/site

setup:
	@PYTHON="$(PYTHON)" bash scripts/setup.sh
