PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Flags for `fadeline serve` or pytest, as in: make run ARGS="--model E"
ARGS ?=

.PHONY: install run test test-slow lint bench curves clean

run: $(VENV)/.run
	$(BIN)/fadeline serve $(ARGS)

install: $(VENV)/.run

test: SELECT := -m "not slow" --numprocesses 4
# More slow tests at once would starve those that stream in real time.
test-slow: SELECT := -m slow --numprocesses 3
test test-slow: $(VENV)/.test
	@sh .ci/need libiio0 libiio-utils
	$(BIN)/pytest $(SELECT) --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.test
	$(BIN)/python -m benchmarks.speed $(ARGS)

curves: $(VENV)/.run
	$(BIN)/fadeline sweep --model A,B,C,D,E --rate 6,9,12,18,24,36,48,54 --bytes 54 --snr -2:40:2 \
		--csv docs/reference-curves.csv --plot docs/reference-curves.png

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "fadeline needs Python 3.11 or later: make PYTHON=python3.11")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh .ci/need $$($(PYTHON) -c 'import sys; print("python3.%d-venv" % sys.version_info[1])')
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.run
