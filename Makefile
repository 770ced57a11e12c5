PYTHON ?= python3
VENV ?= .venv
INTEGRATIONS ?= .venv-integrations
INSTALL = -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-integrations lint bench

demo: $(VENV)/.core
	$(VENV)/bin/honeyjar train -n 10
	$(VENV)/bin/honeyjar train -n 10 --shaping queue

test: $(VENV)/.test
	$(VENV)/bin/python -m pytest -q -n 2 --dist loadfile --ignore tests/integrations

# RLlib pins an older Gymnasium, so it lives apart. The core suite runs there too.
test-integrations: $(INTEGRATIONS)/.test
	$(INTEGRATIONS)/bin/python -m pytest -q -n 2 --dist loadfile

lint: $(VENV)/.test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

bench: $(VENV)/.core
	$(VENV)/bin/python benchmarks/speed.py
	$(VENV)/bin/python benchmarks/scaling.py
	$(VENV)/bin/python benchmarks/startup.py

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(INSTALL) -e .
	touch $@

$(VENV)/.test: $(VENV)/.core
	$(VENV)/bin/python $(INSTALL) -e ".[test,dev]"
	touch $@

$(INTEGRATIONS)/.test: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(INTEGRATIONS)
	$(INTEGRATIONS)/bin/python $(INSTALL) -e ".[test,rllib,torchrl]" supersuit
	touch $@
