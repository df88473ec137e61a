# What .ci/run cannot cover: juliacall and Vern9, Julia's own builds, and the lowest dependencies.
name: Tests on a current Julia

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.host }} host ${{ matrix.julia }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - host: juliacall
          - { host: executable, julia: "1.10" }
          - { host: executable, julia: "1" }
    env:
      SANODE_REQUIRE_JULIA: "yes"
      SANODE_JULIA: ${{ matrix.host == 'juliacall' && 'juliacall' || 'julia' }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: matrix.host == 'executable'
        uses: julia-actions/setup-julia@v2
        with:
          version: ${{ matrix.julia }}
      - run: make setup
      - name: Check that Vern9 loads and passes its self-check
        if: matrix.host == 'juliacall'
        run: .venv/bin/python -m sanode.bridge | grep "(Vern9)"
      - run: make test

  lowest:
    name: lowest versions
    runs-on: ubuntu-latest
    timeout-minutes: 60
    env:
      SANODE_REQUIRE_JULIA: "yes"
      SANODE_JULIA: juliacall
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install packaging
      - run: python scripts/lowest_versions.py > lowest.txt
      - run: python -m pip install --constraint lowest.txt --editable '.[test]'
      - run: python -m sanode.bridge
      - run: python -m pytest
