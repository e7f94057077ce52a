"""The examples in the README and the manual run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest
from manual_examples import FENCE, run_examples

import geomagkrig
from geomagkrig.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "example.csv"]) == 0
    Path("data").mkdir()
    Path("data/example.csv.xz").write_bytes((ROOT / "data/example.csv.xz").read_bytes())
    run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_every_exported_name_is_documented():
    reference = prose(ROOT / "docs/python-api.md")
    assert [name for name in geomagkrig.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)", prose(ROOT / "README.md")))
    assert {page.name for page in ROOT.glob("docs/*.md")} - listed == {"index.md"}


def test_the_citation_and_the_changelog_name_this_release():
    release = geomagkrig.__version__
    assert f"\nversion: {release}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    headings = re.findall(r"^## (\d.*)", prose(ROOT / "CHANGELOG.md"), re.MULTILINE)
    assert headings[0] == release


def test_a_command_that_fails_on_a_page_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```sh\ngeomagkrig info absent.csv\n```\n", encoding="utf-8")
    with pytest.raises(RuntimeError, match="status 2"):
        run_examples(page)
