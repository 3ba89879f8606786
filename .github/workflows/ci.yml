name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: requirements.lock
      - name: Install the CPU build of torch, since the default one brings several GB of CUDA
        run: |
          python -m venv .venv
          .venv/bin/pip install --no-deps --constraint requirements.lock --index-url https://download.pytorch.org/whl/cpu torch
      - run: bash .ci/run

  containers:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      POSTGRES_PASSWORD: only-for-this-job
    steps:
      - uses: actions/checkout@v4
      - run: docker compose build
      - name: Make a simulated deployment with the image itself
        run: |
          mkdir site
          docker build --target api --tag adaweather-api .
          adaweather() { docker run --rm --user "$(id -u)" --volume "$PWD/site:/site" adaweather-api "$@"; }
          adaweather simulate india.nc --days 5 --resolution 4
          adaweather init . --from india.nc
      - run: docker compose up --detach --wait --wait-timeout 300
      - name: Ask for a forecast, once the worker has issued one
        run: curl --fail --retry 60 --retry-delay 3 --retry-all-errors 'http://127.0.0.1:8000/v1/forecast?place=Delhi'
      - if: always()
        run: docker compose logs
