# What .ci/run cannot cover: the juliacall host and Vern9, on the Julia that juliapkg downloads.
name: Tests on a current Julia

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.host }} host
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        host: [juliacall, executable]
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
          version: "1"
      - run: make setup
      - name: Check that Vern9 loads and passes its self-check
        if: matrix.host == 'juliacall'
        run: .venv/bin/python -m sanode.bridge | grep "(Vern9)"
      - run: make test
