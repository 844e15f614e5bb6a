name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  # The scripts install Debian 12's cross compilers, so the Linux jobs run in its image.
  linux:
    runs-on: ubuntu-latest
    container:
      image: node:20-bookworm
      options: --init
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run

  prebuilds:
    runs-on: ubuntu-latest
    container: node:20-bookworm
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: npm ci --ignore-scripts
      - run: npm run prebuild
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: package
          path: stackful-*.tgz

  macos:
    strategy:
      fail-fast: false
      matrix:
        runner: [macos-15, macos-15-intel]
        node: [20, 22, 24, 26]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: node scripts/setup.mjs
      - run: npx vitest run test/native/abi test/scenarios

  # Tests the binary that would be published, on Windows itself.
  windows:
    needs: prebuilds
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24, 26]
    runs-on: windows-latest
    timeout-minutes: 20
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - uses: actions/download-artifact@v4
        with:
          name: package
      - run: npm ci --ignore-scripts
      - run: tar -xzf stackful-*.tgz --strip-components=1 package/dist package/prebuilds
      - run: npx vitest run test/native/abi test/scenarios
