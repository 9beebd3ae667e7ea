# Tests the book and publishes it. In the repository's settings, set Pages to deploy from GitHub Actions.
# To leave the solutions out, add a repository variable BOOK_OPTIONS with the value --no-solutions.
name: book

on:
  push:
    branches-ignore: [notebooks]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: .ci/run
        env:
          RELIABKIT_CHROMIUM: google-chrome

  lowest:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python run.py lowest

  publish:
    if: github.event_name != 'pull_request' && github.ref_name == github.event.repository.default_branch
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: write
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Build the book
        run: python run.py book --repository "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" --branch "$GITHUB_REF_NAME" $OPTIONS
        env:
          OPTIONS: ${{ vars.BOOK_OPTIONS }}
      - name: Replace the branch that Binder and Colab open
        run: |
          export GIT_INDEX_FILE="$RUNNER_TEMP/notebooks-index"
          git --work-tree=_build/notebooks add --all
          commit=$(git -c user.name="$GITHUB_ACTOR" -c user.email= commit-tree -m "Student notebooks" "$(git write-tree)")
          git push --force origin "$commit:refs/heads/notebooks"
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - id: deploy
        uses: actions/deploy-pages@v5
