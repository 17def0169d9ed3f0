PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo dev test lint resolve benchmarks reference install

demo: install  ## The whole pipeline on a simulated market
	$(BIN)/ttf demo

dev: install  ## The Dagster UI, on ./data_lake or TTF_LAKE
	$(BIN)/ttf dev

# The tests run the real asset graph, and with it every asset check. Those with servers mostly wait, so
# three workers suit two cores, and the long files, which sort first, start first. Kernels and bytecode are
# compiled beforehand, as each worker would otherwise compile them for itself.
test: .venv/.dev  ## Every check; all of them run even if one fails
	@lint=$$(mktemp); $(MAKE) --no-print-directory lint >"$$lint" 2>&1 & linting=$$! status=0; \
	$(BIN)/python -m ttf_pipeline.cli.warm_up 2>/dev/null & $(BIN)/pytest --collect-only >/dev/null; wait $$!; \
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder || status=1; \
	wait $$linting || status=1; cat "$$lint"; rm "$$lint"; exit $$status

lint: .venv/.dev
	@status=0; for check in "ruff check" "ruff format --check" mypy lint-imports; do \
		echo "$$check"; $(BIN)/$$check || status=1; done; exit $$status

resolve: .venv/.dev  ## The install has a solution, in wheels, on each supported Python
	@for version in $$(sed -n 's/.*Python :: \(3\.[0-9]*\)",/\1/p' pyproject.toml); do echo "Python $$version"; \
		$(BIN)/uv pip compile --quiet --native-tls --python-version $$version --only-binary :all: \
		pyproject.toml >/dev/null || exit 1; done

reference: .venv/.dev  ## Write docs/reference anew from the code
	$(BIN)/python -m scripts.write_reference

benchmarks: .venv/.dev  ## Speed and memory, beside peers
	$(BIN)/python -m benchmarks

install: .venv/.installed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

# uv installs in a fraction of pip's time. PyTorch is left to pip, whose configuration may offer a CPU build.
.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --no-compile --no-deps uv torch
	$(BIN)/uv pip install --quiet --native-tls --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m pip check
	@touch $@ .venv/.installed
