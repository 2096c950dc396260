# book/manual/reproducing.md describes the targets. Each sets up .venv first if it has to.
PYTHON ?= python3
VENV ?= .venv
OUT ?= build
PROFILE ?= quick
# What "auto" means, in every target.
ifdef DEVICE
export RMOT_DEVICE := $(DEVICE)
endif
# Apple's Accelerate can be held to one thread only before NumPy loads.
export VECLIB_MAXIMUM_THREADS ?= 1
BIN := $(VENV)/bin
RUN = $(if $(DATA),--data "$(DATA)") $(addprefix --only ,$(ONLY)) $(addprefix --jobs ,$(JOBS))

.PHONY: book paper pdf publish verify benchmark notebooks manual lab test lint doctor setup

book: setup
	$(BIN)/rmot reproduce --out "$(OUT)" --profile $(PROFILE) $(RUN)

paper: DATA ?= data
paper: setup
	$(BIN)/rmot data download "$(DATA)"
	$(BIN)/rmot reproduce --out "$(OUT)" --profile paper $(RUN)

pdf: setup
	@test -f "$(OUT)/claims.json" -a -z "$(DATA)" || $(MAKE) book
	$(BIN)/rmot book --out "$(OUT)" --pdf

publish: setup
	$(BIN)/rmot publish --out "$(OUT)" --to figures

verify: setup
	$(BIN)/rmot verify $(RUN)

benchmark: setup
	$(BIN)/rmot benchmark $(if $(DATA),--data "$(DATA)")

doctor: setup
	$(BIN)/rmot doctor

notebooks: setup
	$(BIN)/python -m rmot_lib.paper.running.refresh $(ONLY)

# Rewrites book/manual/commands.md from the commands' --help.
manual: setup
	UPDATE_MANUAL=1 $(BIN)/pytest -q tests/cli/test_main.py -k manual

# The environment's own python3 kernel comes before any that the user has registered.
lab: setup
	PATH="$(abspath $(BIN)):$$PATH" JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab notebooks/00_start_here.ipynb \
	--ServerApp.root_dir=. \
	$(if $(filter 0,$(shell id -u)),--allow-root)

# tests/conftest.py counts the workers. Each has one thread, and all of a notebook's cells.
test: lint
	OMP_NUM_THREADS=1 MKL_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 RMOT_TEST_JOBS=$(JOBS) \
	$(BIN)/pytest -q -n auto --dist loadfile --nbval --nbval-current-env tests notebooks

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --cache-dir .import_linter_cache

setup:
	@$(PYTHON) scripts/install.py "$(VENV)"
