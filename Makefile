# `make run` and `make test` set everything up first. They need only Python 3.11 or newer and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
DEV_READY := $(VENV)/.installed-dev
ECOSYSTEM_READY := $(VENV)/.installed-ecosystem
DOCS_READY := $(VENV)/.installed-docs
JAX_VENV := $(VENV)/jax
JAX_PYTHON := $(JAX_VENV)/bin/python
JAX_READY := $(JAX_VENV)/.installed

.PHONY: run install test test-slow test-jax test-ecosystem test-notebooks lint docs figures bench baselines suite pretrained clean

run: $(READY)
	$(BIN)/python agents/train_ppo.py $(ARGS)

install: $(DEV_READY)

test: $(DEV_READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-slow: $(DEV_READY)
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow $(ARGS)

test-jax: $(JAX_READY)
	$(JAX_PYTHON) -m pytest -n 2 --dist worksteal tests/jax $(ARGS)

test-ecosystem: $(ECOSYSTEM_READY) $(JAX_READY)
	$(BIN)/python -m pytest tests/ecosystem -k "not rejax" $(ARGS)
	$(JAX_PYTHON) -m pytest tests/ecosystem/test_recipes.py -k rejax $(ARGS)

test-notebooks: $(DEV_READY)
	$(BIN)/python -m pytest -n 2 tests/notebooks $(ARGS)

lint: $(DEV_READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DOCS_READY)
	$(BIN)/mkdocs build

# Every picture of the manual. These come from the commands, and the rest from benchmarks/.
COMMANDS_DRAW := policies frontier policy_a policy_b throughput_snr throughput_rate high_mobility
figures: $(ECOSYSTEM_READY)
	$(BIN)/python benchmarks/draw_problem.py docs/images
	$(BIN)/python benchmarks/draw_bands.py docs/images
	$(BIN)/python benchmarks/draw_figures.py docs/images
	$(BIN)/python benchmarks/draw_queue.py docs/images
	$(BIN)/python benchmarks/draw_diagnosis.py docs/images
	$(BIN)/python benchmarks/draw_throughput.py docs/images
	$(BIN)/python benchmarks/draw_scorecard.py docs/images
	$(BIN)/fb-gym solve --method optimum --frontier --out build/figures --overwrite
	$(BIN)/fb-gym compare --out build/figures --overwrite
	$(BIN)/fb-gym reproduce --out build/figures --overwrite
	cp $(COMMANDS_DRAW:%=build/figures/%.png) docs/images

bench: $(JAX_READY)
	JAX_PYTHON=$(JAX_PYTHON) $(BIN)/python benchmarks/run.py $(ARGS)

baselines: $(DEV_READY)
	$(BIN)/python benchmarks/card_baselines.py $(ARGS)

suite: $(READY)
	$(BIN)/fb-gym sweep --scenarios all --algorithms ppo dqn sb3-ppo sb3-dqn sb3-a2c --out results/suite
	$(BIN)/fb-gym sweep --scenarios clarke --history 2 --out results/suite-history
	$(BIN)/python benchmarks/suite_table.py results/suite results/suite-history

pretrained: suite
	$(BIN)/python benchmarks/package_agents.py results/suite results/suite-history

clean:
	rm -rf $(VENV) build dist site *.egg-info

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fb-gym needs Python 3.11 or newer; try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -c constraints.txt -e .
	touch $@

$(DEV_READY): $(READY)
	$(BIN)/python -m pip install -c constraints.txt -e '.[dev]'
	touch $@

$(ECOSYSTEM_READY): $(DEV_READY)
	$(BIN)/python -m pip install -c constraints.txt -e '.[ecosystem]'
	touch $@

# gymnax needs an older Gymnasium than the rest is tested on. So the extra jax goes into a second
# virtual environment, which takes all else from the first.
SITE_PACKAGES := -c 'import sysconfig; print(sysconfig.get_path("purelib"))'
$(JAX_READY): $(DEV_READY)
	$(PYTHON) -m venv $(JAX_VENV)
	$(BIN)/python $(SITE_PACKAGES) > "$$($(JAX_PYTHON) $(SITE_PACKAGES))/shared.pth"
	grep -v '^gymnasium==' constraints.txt > $(JAX_VENV)/constraints.txt
	$(JAX_PYTHON) -m pip install -c $(JAX_VENV)/constraints.txt -e '.[jax]' rejax
	touch $@

$(DOCS_READY): $(READY)
	$(BIN)/python -m pip install -c constraints.txt -e '.[docs]'
	touch $@
