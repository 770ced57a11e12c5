PYTHON ?= python3
VENV ?= .venv
INTEGRATIONS ?= .venv-integrations
BENCHMARL ?= .venv-benchmarl
OLDEST ?= .venv-oldest
NEWEST ?= .venv-newest
CORE = -m pytest -q -n 2 --dist loadfile --ignore tests/integrations
QUICK = -m pytest -q -n 2 tests/base tests/metrics tests/tracking tests/envs/test_games.py \
	tests/envs/test_vector.py -k "not lotteries_average"
RUNNERS = hypothesis pytest pytest-timeout pytest-xdist
INSTALL = -m pip install --quiet --disable-pip-version-check -c constraints.txt
# When pip replaces a plain install, it leaves Numba's caches behind, and their folder hides the clone.
REMOVE_OLD_CACHES = rm -rf "$(VENV)"/lib/python*/site-packages/honeyjar_env

.PHONY: demo test test-slow test-integrations test-versions lint bench docs

demo: $(VENV)/.core
	$(VENV)/bin/honeyjar train -n 10
	$(VENV)/bin/honeyjar train -n 10 --policy patient

test: $(VENV)/.test
	$(VENV)/bin/python $(CORE) -m "not slow"

test-slow: $(VENV)/.test
	$(VENV)/bin/python $(CORE) -m slow

# RLlib pins an older Gymnasium, and BenchMARL an older TorchRL, so each lives apart. The core tests
# that touch Gymnasium or Ray run beside RLlib too, and JAX beside BenchMARL.
test-integrations: $(INTEGRATIONS)/.test $(BENCHMARL)/.test
	$(INTEGRATIONS)/bin/python -m pytest -q -n 2 --dist loadfile tests/experiments/test_sweep.py \
		$(addprefix tests/,integrations envs wrappers shaping agents/test_sb3.py compatibility) \
		tests/manual/test_reference.py
	$(BENCHMARL)/bin/python -m pytest -q -n 2 $(addprefix tests/integrations/test_,benchmarl.py torchrl_batched.py \
		torchrl_batches.py torchrl_remedies.py every_way.py examples.py jaxmarl.py) \
		tests/manual/test_reference.py tests/compatibility/test_promises.py

# The quick core tests, on our lower bounds and on the newest Python that Numba supports.
test-versions: $(OLDEST)/.test $(NEWEST)/.test
	$(OLDEST)/bin/python $(QUICK)
	$(NEWEST)/bin/python $(QUICK)

lint: $(VENV)/.test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

docs: $(VENV)/.docs
	$(VENV)/bin/mkdocs build --strict

bench: $(VENV)/.test
	$(VENV)/bin/python benchmarks/speed.py
	$(VENV)/bin/python benchmarks/monitor.py
	$(VENV)/bin/python benchmarks/training.py
	$(VENV)/bin/python benchmarks/scaling.py
	$(VENV)/bin/python benchmarks/startup.py
	$(VENV)/bin/python benchmarks/jax_scan.py

$(VENV)/.core: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/python $(INSTALL) -e .
	$(REMOVE_OLD_CACHES)
	touch $@

$(VENV)/.test: $(VENV)/.core
	$(VENV)/bin/python $(INSTALL) -e ".[test,dev]"
	$(REMOVE_OLD_CACHES)
	touch $@

$(VENV)/.docs: $(VENV)/.core
	$(VENV)/bin/python $(INSTALL) -e ".[docs]"
	$(REMOVE_OLD_CACHES)
	touch $@

$(INTEGRATIONS)/.test: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(INTEGRATIONS)
	$(INTEGRATIONS)/bin/python $(INSTALL) -e ".[test,rllib,torchrl]" supersuit torchrl==0.15.0 \
		lbforaging rware vmas
	touch $@

# BenchMARL asks for torchvision, which it does not need and which fails beside the pinned PyTorch.
$(BENCHMARL)/.test: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(BENCHMARL)
	$(BENCHMARL)/bin/python $(INSTALL) -e . torchrl==0.11.1 hydra-core tqdm skrl tianshou \
		vmas jaxmarl $(RUNNERS)
	$(BENCHMARL)/bin/python $(INSTALL) --no-deps benchmarl
	touch $@

$(OLDEST)/.test: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python $(INSTALL) uv $(RUNNERS)
	$(OLDEST)/bin/uv pip install --quiet --python $(OLDEST)/bin/python --resolution lowest-direct -e .
	touch $@

# PettingZoo does not admit this Python yet, though it runs on it.
$(NEWEST)/.test: pyproject.toml
	micromamba create --quiet --yes --prefix $(abspath $(NEWEST)) -c conda-forge python=3.15 pip
	$(NEWEST)/bin/python $(INSTALL) --no-deps --ignore-requires-python pettingzoo
	$(NEWEST)/bin/python $(INSTALL) --prefer-binary -e . $(RUNNERS)
	touch $@
