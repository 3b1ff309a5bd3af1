# The project's tasks; `make help` lists them. Each target installs the packages that it needs.
# make finds a suitable Python itself. To choose one, run for example `make PYTHON=python3.13 test`.
BIN := .venv/bin
SAM := .venv-sam/bin/sam
PIP_INSTALL := -P src/token_exchange_tools/common/pip_install.py

# These are the newest Pythons for which the lock files have wheels. The limit for SAM comes from the
# pydantic that its translator pins, and the limit for test-lowest from the oldest PyYAML.
NEWEST_PYTHON := 3.15
NEWEST_FOR_SAM := 3.14
NEWEST_FOR_LOWEST := 3.13
ifneq ($(filter test-lowest,$(MAKECMDGOALS)),)
NEWEST_PYTHON := $(NEWEST_FOR_LOWEST)
else ifneq ($(filter test-deploy test-browser,$(MAKECMDGOALS)),)
NEWEST_PYTHON := $(NEWEST_FOR_SAM)
endif

NODE_PACKAGES := examples/plugin/node_modules examples/backend/node_modules
BUILT := .aws-sam/build/template.yaml

export SAM_CLI_TELEMETRY := 0
export AWS_EC2_METADATA_DISABLED := true
# The search for a Python must not find the one in .venv-sam, so it keeps the user's PATH.
export USERS_PATH := $(PATH)
MAKE_VENV := PATH="$$USERS_PATH" sh src/build_scripts/make_venv.sh
export PATH := $(CURDIR)/.venv-sam/bin:$(PATH)

.PHONY: help example demo dev test test-lowest sam-local events build test-deploy test-sam test-browser lint bench simulate mutate cli-page lock docker node always

help:  ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

example: node .venv/example examples/plugin/node_modules  ## Run the example plug-in on the local stack until Ctrl-C (needs Node)
	@exec $(BIN)/python examples/plugin/run.py $(ARGS)

demo: .venv/dev  ## Show an install, a sign-in and an uninstall on the local stack
	@$(BIN)/token-exchange demo

dev: .venv/dev  ## Run the local stack and the playground until Ctrl-C (ARGS=--help lists the flags)
	@$(BIN)/token-exchange dev $(ARGS)

test: .venv/dev  ## Run the tests that need only Python
	$(BIN)/pytest -q -n 4 --dist loadgroup

test-lowest: .venv/lowest/ready  ## Run the tests of `make test` with the lowest dependency versions that pyproject.toml allows
	PYTHONPATH="$$PWD/.venv/lowest" $(BIN)/pytest -q -n 4 --dist loadgroup

sam-local: docker .venv/dev $(BUILT)  ## Run the built function in `sam local start-api` (needs Docker)
	@$(BIN)/token-exchange sam-local $(ARGS) -- $(SAM_LOCAL_FLAGS)

events: .venv/dev  ## Put fresh tokens into the sample events in events/ (start `make sam-local` first)
	@$(BIN)/token-exchange events

build: $(BUILT)  ## Run `sam build` with the pinned SAM CLI

test-deploy: .venv/extra $(BUILT)  ## Test the build, `sam deploy` on the emulator, the wheel and the OpenAPI document
	$(BIN)/pytest -q tests/deploy

test-sam: docker .venv/dev $(BUILT)  ## Test the built function in `sam local` (needs Docker)
	$(BIN)/pytest -q tests/sam

test-browser: node .venv/extra $(NODE_PACKAGES) tests/backends/node_modules  ## Test the playground, the browser helper and the examples (needs Node and Chromium; also uses Firefox if it is installed)
	npm --prefix examples/plugin run --silent build
	$(BIN)/pytest -q tests/browser tests/backends

lint: .venv-sam/ready .venv/dev  ## Run ruff, mypy, import-linter and `sam validate`
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(SAM) validate --lint --region eu-central-1
	$(SAM) validate --lint --region eu-central-1 --template examples/plugin/api/template.yaml
	$(SAM) validate --lint --region eu-central-1 --template examples/nested/template.yaml

bench: .venv/extra $(BUILT) .aws-sam/baseline/template.yaml $(NODE_PACKAGES) benchmarks/peer/node_modules  ## Run the benchmarks (PARTS=baseline runs only that one)
	npm --prefix benchmarks/peer run --silent build
	$(BIN)/python -m benchmarks $(PARTS)

simulate: .venv/dev  ## Run the long simulation (STEPS=100000 sets its length, SEED=1 its random seed)
	$(BIN)/python -m tests.simulation $(if $(STEPS),--steps $(STEPS)) $(if $(SEED),--seed $(SEED))

mutate: .venv/extra  ## Run mutation tests on the security checks (ONLY='*.pairing.*' selects modules)
	set -f; $(BIN)/mutmut run $(ONLY)
	$(BIN)/mutmut results

cli-page: .venv/dev  ## Regenerate docs/reference/cli.md from the commands' help
	$(BIN)/python -m tests.docs.cli_page

# MiniStack, the AWS emulator, pins an old botocore. The overrides make the tests use the deployed version instead.
# An override also replaces a requirement's extras, so the crt extra has to be added to it.
COMPILE := $(BIN)/uv pip compile --quiet --generate-hashes --no-header --no-annotate $(LOCK_FLAGS)
ON_LAMBDA := --python-version 3.13 --python-platform linux
ANY_SYSTEM := --universal --python-version 3.11
lock: .venv/extra  ## Regenerate the Python lock files (LOCK_FLAGS=--upgrade moves to newer versions)
	$(COMPILE) pyproject.toml $(ON_LAMBDA) -o src/requirements.txt
	sed 's/^botocore==/botocore[crt]==/' src/requirements.txt > .venv/overrides.txt
	$(COMPILE) pyproject.toml $(ANY_SYSTEM) --extra tools --group dev \
		--override .venv/overrides.txt --no-emit-package pip -o requirements/dev.txt
	$(COMPILE) $(ANY_SYSTEM) --group extra --constraint requirements/dev.txt -o requirements/extra.txt
	$(COMPILE) pyproject.toml requirements/example.in $(ANY_SYSTEM) --extra tools --group emulator \
		--constraint requirements/dev.txt --constraint requirements/extra.txt \
		--override .venv/overrides.txt --no-emit-package pip -o requirements/example.txt
	$(COMPILE) pyproject.toml $(ANY_SYSTEM) --extra tools --resolution lowest-direct -o requirements/lowest.txt
	$(COMPILE) $(ANY_SYSTEM) --group emulator -o src/token_exchange_tools/local/stack/emulator.txt
	$(COMPILE) $(ANY_SYSTEM) --group sam -o requirements/sam.txt
	$(COMPILE) $(ON_LAMBDA) --group runtime-client -o requirements/runtime-client.txt

docker:
	@docker info >/dev/null 2>&1 || { echo 'sam local needs Docker, which is not running here; `make dev` runs the same service without it.' >&2; exit 1; }

node:
	@command -v node >/dev/null && command -v npm >/dev/null || { echo 'Node.js or npm was not found. Install Node.js 20.19 or later, which includes npm, and run make again.' >&2; exit 1; }

$(BUILT): .venv-sam/ready template.yaml $(shell find src -type f -not -path '*_tools/*' -not -name '*.pyc')
	$(SAM) build

.aws-sam/baseline/template.yaml: .venv-sam/ready src/requirements.txt $(wildcard benchmarks/baseline/*.*)
	PATH="$$(dirname "$$(.venv-sam/bin/python src/build_scripts/find_python.py)"):$$PATH" $(SAM) build \
		--template benchmarks/baseline/template.yaml --manifest src/requirements.txt --build-dir $(@D)

%/node_modules: %/package-lock.json | node
	@echo "Setting up $@ ..."
	@cd $* && npm ci --loglevel=error --no-audit --no-fund --ignore-scripts
	@touch $@

# These two recipes run every time, but change their file only if they have made a new environment.
.venv/identity: always
	@$(MAKE_VENV) .venv 3.11 $(NEWEST_PYTHON)

.venv-sam/identity: always
	@$(MAKE_VENV) .venv-sam 3.11 $(NEWEST_FOR_SAM)

# Each of these two targets installs this project and one lock file into .venv. The example's lock file
# leaves out the test and lint tools, and has the same versions as the other lock files.
.venv/dev .venv/example: .venv/%: requirements/%.txt pyproject.toml .venv/identity
	@echo "Setting up .venv ..."
	@$(BIN)/python $(PIP_INSTALL) --require-hashes -r $<
	@$(BIN)/python $(PIP_INSTALL) --no-build-isolation --editable .
	@touch $@

.venv/extra: .venv/dev requirements/extra.txt
	@$(BIN)/python $(PIP_INSTALL) --require-hashes -r requirements/extra.txt
	@touch $@

# `make test-lowest` puts this folder on PYTHONPATH, so its packages are used instead of those in .venv.
# The emulator does not inherit PYTHONPATH, and keeps the versions in .venv.
.venv/lowest/ready: .venv/dev requirements/lowest.txt
	@rm -rf $(@D)
	@$(BIN)/python $(PIP_INSTALL) --require-hashes --target $(@D) -r requirements/lowest.txt
	@touch $@

# SAM CLI pins its own boto3 and click, so it gets a virtual environment of its own.
.venv-sam/ready: requirements/sam.txt .venv-sam/identity
	@echo "Setting up SAM CLI in .venv-sam ..."
	@.venv-sam/bin/python $(PIP_INSTALL) --require-hashes -r requirements/sam.txt
	@touch $@
