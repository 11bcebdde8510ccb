PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin

# A strict editable install, which mypy needs, links each file on its own. So the stamp is named
# after the list of files, and a new or removed file brings a reinstall.
FILES := $(shell find design engine kernels -type f ! -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)
LINKED := build/linked-$(FILES)
DEV := $(VENV)/dev-installed
INSTALLER ?= pip install --disable-pip-version-check
INSTALL := "$(BIN)/python" -m $(INSTALLER) --quiet --config-settings editable_mode=strict -e
PYTEST := "$(BIN)/python" -m pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-quick test-all test-floors docs lint dev bench bench-answers bench-ratios bench-targets bench-large bench-loops bench-peers bench-physical bench-batches

demo: $(LINKED)
	"$(BIN)/rdcascade" run turing --out results/demo/turing --overwrite
	"$(BIN)/rdcascade" plot results/demo/turing --html
	"$(BIN)/rdcascade" run paper-distributed --out results/demo/paper-distributed --overwrite
	"$(BIN)/rdcascade" run paper-boundary --out results/demo/paper-boundary --overwrite
	@echo
	@echo "Open results/demo/turing/surface.html in a browser. Each folder has its pictures, such as z1.png."

test: dev
	$(PYTEST)

test-quick: dev
	$(PYTEST) tests/design tests/engine/scenario tests/project/test_layout.py

test-all: dev
	$(PYTEST) -m ""

# The oldest releases that pyproject.toml allows, in an environment of their own.
test-floors:
	$(PYTHON) -m venv --clear build/floors
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet -c build/floors/pins.txt ".[dev]"
	build/floors/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal

docs: dev
	"$(BIN)/mkdocs" build --quiet

lint: dev
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy" -p rdcascade -p bench

bench: dev
	cd bench && "$(BIN)/asv" machine --yes
	cd bench && "$(BIN)/asv" run --python=same --set-commit-hash $$(git rev-parse HEAD)

bench-ratios: dev
	"$(BIN)/python" -m pytest bench/test_ratios.py

bench-targets: dev
	"$(BIN)/python" -m bench.targets

bench-large: dev
	"$(BIN)/python" -m bench.large

bench-loops: dev
	"$(BIN)/python" -m bench.loops

bench-physical: dev
	"$(BIN)/python" -m bench.physical

bench-batches: dev
	"$(BIN)/python" -m bench.batches

bench-answers: dev
	"$(BIN)/python" -m bench.answers

bench-peers: dev
	"$(BIN)/python" -m bench.stiff
	"$(BIN)/python" -m bench.peers

dev: $(LINKED) $(DEV)

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "rdcascade needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(LINKED): pyproject.toml $(VENV)/pyvenv.cfg
	$(INSTALL) .
	@rm -f build/linked-* && touch $@

$(DEV): pyproject.toml $(VENV)/pyvenv.cfg | $(LINKED)
	$(INSTALL) ".[dev]"
	@touch $@
