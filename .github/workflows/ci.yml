name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  whole:
    name: All tests, lint and types
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: .ci/run

  newest:
    name: All tests on Python 3.14 and PuLP 4, without METIS
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - run: python -m pip install -e ".[test]" uv
      - run: python -m pip uninstall --yes pymetis
      - run: python -m pytest -n 2 --dist loadfile
      - run: python -m benchmarks wheels

  systems:
    name: From wheels alone, on ${{ matrix.os }} with Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04-arm, macos-15-intel, macos-latest, windows-latest, windows-11-arm]
        python: ["3.13"]
        include:
          - { os: ubuntu-latest, python: "3.15" }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: 'python -m pip install --only-binary :all: ".[pulp,pandas]" pytest'
      # The other tests need signals, or solvers that have no wheels on some of these systems.
      - run: >-
          python -m pytest
          tests/project/test_tutorial.py
          tests/api/test_conflicts.py
          tests/api/test_early_stops.py
          tests/core/test_own_bisection.py
          tests/core/test_scratch.py
          tests/methods/lp/test_factorisation.py
          tests/store/test_store_cut.py
