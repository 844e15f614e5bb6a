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
          name: candidate
          path: stackful-*.tgz

  # Tests the binaries that would be published, on each system itself. Actions cannot run in an arm64 Alpine
  # container, so only the tests do.
  containers:
    needs: prebuilds
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        node: [20, 22, 24, 26]
        system: [alpine, bookworm]
        exclude:
          - { runner: ubuntu-24.04, system: bookworm }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: candidate
      - run: tar -xzf stackful-*.tgz --strip-components=1 package/dist package/prebuilds
      - run: >-
          docker run --rm --init --volume "$PWD:/stackful" --workdir /stackful node:${{ matrix.node }}-${{ matrix.system }}
          sh -ec 'npm ci --ignore-scripts; npx vitest run test/scenarios'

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
          name: candidate
      - run: npm ci --ignore-scripts
      - run: tar -xzf stackful-*.tgz --strip-components=1 package/dist package/prebuilds
      - run: npx vitest run test/native/abi test/scenarios

  # The binary is uploaded only once it has passed on every Node.
  macos:
    strategy:
      fail-fast: false
      matrix:
        runner: [macos-15, macos-15-intel]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci --ignore-scripts
      - run: node scripts/build.mjs lib
      # A build/ folder would be loaded in place of the prebuild.
      - run: npx prebuildify --napi --strip --target="$(node --version)" && rm -rf build
      - run: npx vitest run test/native/abi
      - run: |
          for major in 20 22 24 26; do
            npx --yes --package="node@$major" -- node node_modules/vitest/vitest.mjs run test/scenarios
          done
      - uses: actions/upload-artifact@v4
        with:
          name: prebuild-${{ matrix.runner }}
          path: prebuilds

  # What to publish. A macOS job that failed only leaves its binary out, and that platform then builds from source.
  package:
    needs: [linux, prebuilds, containers, windows, macos]
    if: >-
      !cancelled() && needs.linux.result == 'success' && needs.containers.result == 'success' &&
      needs.windows.result == 'success'
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: candidate
      - run: tar -xzf stackful-*.tgz --strip-components=1 package/prebuilds && rm stackful-*.tgz
      - uses: actions/download-artifact@v4
        with:
          pattern: prebuild-*
          merge-multiple: true
          path: prebuilds
      - run: npm ci --ignore-scripts
      - run: npm pack
      - uses: actions/upload-artifact@v4
        with:
          name: package
          path: stackful-*.tgz
