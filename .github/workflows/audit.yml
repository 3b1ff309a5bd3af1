# Checks the libraries of the deployed function for known vulnerabilities. It runs on a schedule,
# because a new advisory can appear while the lock file stays the same.
name: Audit

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  pip-audit:
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      # With --strict, a library that cannot be looked up fails the job instead of being skipped.
      - run: pipx run pip-audit==2.10.1 --strict --disable-pip --requirement src/requirements.txt
