# Runs the lint and the tests. Every step is a make target, so that it can also be run locally.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: test-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: make ${{ matrix.target }} (Python ${{ matrix.python }})
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        target: [lint, demo, test, test-deploy, test-browser, test-sam]
        python: ["3.13"] # This is the Lambda runtime's version.
        include:
          # This job tests the oldest Python and the oldest libraries that the package supports.
          - { target: test-lowest, python: "3.11" }
          # This job tests the newest Python.
          - { target: test, python: "3.15" }
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # The browser tests also need Chromium and Firefox, which GitHub installs on its Ubuntu runners.
      - uses: actions/setup-node@v6
        if: matrix.target == 'test-browser'
        with:
          node-version: 22
      - run: make ${{ matrix.target }}
        env:
          # With --cov, pytest fails if the function's coverage is below the limit in pyproject.toml.
          PYTEST_ADDOPTS: ${{ matrix.target == 'test' && '--cov' || '' }}
          # With this variable, the Firefox tests fail instead of being skipped if it is missing.
          FIREFOX: firefox
