PYTHON ?= python3
BIN := .venv/bin
TORCH := torch==2.13.0$(if $(filter Darwin,$(shell uname)),,+cpu)
INSTALLED := .venv/.installed

.PHONY: install research demo ui test test-processes lint

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Fusion needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	$(BIN)/python -m pip install --quiet --editable '.[cluster,demo]' --group dev
	touch $@

# Plain `pip install torch` would bring several gigabytes of CUDA on Linux.
research: $(INSTALLED)
	$(BIN)/python -m pip install --quiet '$(TORCH)' || $(BIN)/python -m pip install --quiet \
		--index-url https://download.pytorch.org/whl/cpu '$(TORCH)'
	$(BIN)/python -m pip install --quiet --editable '.[research]'

demo: $(INSTALLED)
	$(BIN)/fusion demo --home demo

ui: $(INSTALLED)
	$(BIN)/fusion ui --home demo

test: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not processes'

test-processes: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m processes

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
