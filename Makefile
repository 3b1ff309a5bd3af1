# Every target sets up what it needs. Only Python 3.11+ has to be there.
PYTHON ?= python3
BIN := .venv/bin
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check --no-deps

export SAM_CLI_TELEMETRY := 0
export PATH := $(CURDIR)/.venv-sam/bin:$(PATH)

.PHONY: help demo dev test lint lock

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

demo: .venv/dev  ## Install, exchange and uninstall, on emulators
	@$(BIN)/token-exchange demo

dev: .venv/dev  ## Keep the local stack running
	@$(BIN)/token-exchange dev

test: .venv/dev  ## The tests that need only Python
	$(BIN)/pytest -q -n auto --maxprocesses 4 --cov

lint: .venv/dev .venv-sam/ready  ## ruff, mypy and sam validate
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	AWS_EC2_METADATA_DISABLED=true sam validate --lint --region eu-central-1

# MiniStack pins an old botocore. The override lets tests run on the one that is deployed.
COMPILE := $(BIN)/uv pip compile --quiet --generate-hashes --no-header --no-annotate $(LOCK_FLAGS)
ANY_SYSTEM := --universal --python-version 3.11
lock: .venv/extra  ## Pin dependencies anew; LOCK_FLAGS=--upgrade moves them forward
	$(COMPILE) pyproject.toml --python-version 3.13 --python-platform linux -o src/requirements.txt
	$(COMPILE) pyproject.toml $(ANY_SYSTEM) --extra tools --group dev \
		--override src/requirements.txt -o requirements/dev.txt
	$(COMPILE) $(ANY_SYSTEM) --group extra --constraint requirements/dev.txt -o requirements/extra.txt
	$(COMPILE) $(ANY_SYSTEM) --group sam -o requirements/sam.txt

.venv/dev: requirements/dev.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11+ is needed: make PYTHON=python3.13")'
	@echo "Setting up .venv ..."
	@$(PYTHON) -m venv .venv
	@$(BIN)/python $(PIP_INSTALL) --no-compile --require-hashes -r requirements/dev.txt
	@$(BIN)/python $(PIP_INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/extra: .venv/dev requirements/extra.txt
	@$(BIN)/python $(PIP_INSTALL) --no-compile --require-hashes -r requirements/extra.txt
	@touch $@

# SAM CLI pins its own boto3 and click, so it lives apart.
.venv-sam/ready: requirements/sam.txt
	@echo "Setting up SAM CLI in .venv-sam ..."
	@$(PYTHON) -m venv .venv-sam
	@.venv-sam/bin/python $(PIP_INSTALL) --no-compile --require-hashes -r requirements/sam.txt
	@touch $@
