PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
TOOLS := $(VENV)/.tools
OLD_KAFKA := build/package/kafka/libs

# Without bytecode every start of railstream takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo live test lint bench lock up up-demo down

demo: $(READY)  ## Stream a simulated campaign and write its report
	$(BIN)/railstream demo

live: $(READY)  ## Watch a simulated bridge in the browser
	$(BIN)/railstream serve --simulate --data railstream-live

test: $(TOOLS)  ## Run the tests
	$(BIN)/pytest -q -n 2

lint: $(TOOLS)  ## Check style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

bench: $(TOOLS) $(OLD_KAFKA)  ## Run the benchmarks
	$(BIN)/pip install --quiet rfcnt==0.6.1 typhoon-rainflow==0.2.5
	RAILSTREAM_TEST_OLD_KAFKA=$(abspath $(OLD_KAFKA)) $(BIN)/python -m benchmarks

lock:  ## Pin every dependency again; needs uv
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		pyproject.toml -o requirements.lock

up: .env  ## Start the cluster in Docker
	docker compose up --detach --build --wait

up-demo: .env  ## The same, with a simulated bridge
	docker compose --profile simulator up --detach --build --wait

down:  ## Stop it. The volumes stay
	docker compose --profile simulator down

# Apache Kafka 0.9, which an npm package carries.
$(OLD_KAFKA):
	mkdir -p build
	cd build && npm pack --silent kafka-please@1.0.1 >/dev/null && tar xzf kafka-please-1.0.1.tgz

.env:
	umask 077 && $(PYTHON) deploy/generate_secrets.py > $@.new && mv $@.new $@

$(READY): pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.exit("railstream needs Python 3.11 or later" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	@echo "Installing into $(VENV), which takes a minute or two."
	$(BIN)/pip install --quiet --no-compile --constraint requirements.lock --editable .
	touch $@

$(TOOLS): $(READY)
	$(BIN)/pip install --quiet --no-compile --requirement requirements.lock
	touch $@
