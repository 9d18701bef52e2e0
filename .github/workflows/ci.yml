# NOT YET RUN. This file has only been checked with actionlint.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-dotnet@v4
        with:
          global-json-file: global.json
      - run: .ci/run

  # Most tests need Linux's tools. These systems run the app that Linux also runs under Wine, and the checks of the packages.
  platform:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-dotnet@v4
        with:
          global-json-file: global.json

      # The Windows image has PostgreSQL, and sets PGBIN.
      - name: Install PostgreSQL
        if: runner.os == 'macOS'
        run: |
          brew install postgresql@17
          echo "PGBIN=$(brew --prefix postgresql@17)/bin" >>"$GITHUB_ENV"

      # One step, so that the server does not have to outlive the step that started it.
      - name: Test
        env:
          ASYNCDB_PG_URL: postgres://tester@127.0.0.1:54329/postgres?sslmode=disable
        run: |
          data="$RUNNER_TEMP/postgres"
          "$PGBIN/initdb" -D "$data" -U tester --auth=trust --encoding=UTF8 --locale=C
          LC_ALL=C "$PGBIN/pg_ctl" -D "$data" -l "$data/server.log" -o "-h 127.0.0.1 -p 54329" --wait start
          trap '"$PGBIN/pg_ctl" -D "$data" stop' EXIT
          dotnet test tests/AsyncDb.Packaging.Tests --configuration Release --filter 'On_this_system|PackageTests'
