# A GitHub Actions workflow that fails when an unmixing result drifts. See docs/compare.md.
#
# 1. Copy this file to .github/workflows/ in your own repository, and edit the four values under `env`.
# 2. Make the expected result once, look at it, and commit its folder:
#      dcpd unmix data/scene.hdr -r 5 --no-report -o expected
name: Unmixing regression

on: [push, pull_request]

permissions:
  contents: read

env:
  DCPD_SOURCE: ./vendor/dcpd # what pip installs: a checkout, a wheel, or a git+https address with a commit
  CUBE: data/scene.hdr
  RANK: 5
  EXPECTED: expected

jobs:
  unmix:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4

      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"

      - name: Install dcpd
        run: python -m pip install "$DCPD_SOURCE"

      - name: Unmix
        run: dcpd unmix "$CUBE" -r "$RANK" -o result

      # Exit status 1, for a check outside its tolerance, fails the job.
      - name: Compare with the expected result
        run: dcpd compare result "$EXPECTED" --junit compare.xml

      - name: Keep the result and its report
        if: always()
        uses: actions/upload-artifact@v4
        with:
          name: unmixing
          path: |
            result
            compare.xml
