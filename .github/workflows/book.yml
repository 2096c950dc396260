name: Test and publish

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: .ci/run
      - run: make pdf
        env:
          RMOT_BROWSER: google-chrome
      - uses: actions/upload-pages-artifact@v5
        with:
          path: build/book

  mac:
    # MPS is reported broken on the macOS 26 runners. Where it is, rmot warns and uses the CPU.
    runs-on: macos-15
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: make setup
      - name: Report whether this runner's MPS works
        run: make doctor
        continue-on-error: true
      - run: .ci/run

  publish:
    if: github.event_name == 'push'
    # The book is built on Linux, so it does not wait on the state of a Mac runner.
    needs: linux
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
