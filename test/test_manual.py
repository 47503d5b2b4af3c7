import json
import re
import runpy
from pathlib import Path

import pytest

import sigi
from sigi_model.loop_file import parse_loop

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = sorted(str(path.relative_to(DOCS)) for path in DOCS.glob("*/*.md"))


def test_the_reference_of_the_api_is_current():
    script = runpy.run_path(str(DOCS / "make_reference.py"))
    page = script["PAGE"].read_text()
    assert page == script["reference"](), "run python docs/make_reference.py"
    for name in sigi.__all__:
        assert getattr(sigi, name).__name__ == name
        assert re.search(rf"`{name}[(`]", page)


def test_the_example_of_a_loop_file_loads():
    (text,) = re.findall(r"```json\n(.*?)```", (DOCS / "reference/formats.md").read_text(), re.S)
    assert parse_loop(json.loads(text), "formats.md").network.widths == (2, 2, 1)


@pytest.mark.parametrize("page", PAGES)
def test_the_index_lists_every_page(page):
    assert f"]({page})" in (DOCS / "README.md").read_text()


@pytest.mark.parametrize("page", ["../README.md", "README.md", *PAGES])
def test_links_lead_to_files_and_headings(page):
    path = DOCS / page
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", path.read_text()):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, link


def test_the_pages_and_modules_that_are_named_exist():
    sources = [*ROOT.glob("sigi*/**/*.py"), *ROOT.glob("benchmarks/*.py"), *DOCS.glob("*/*.md")]
    for source in (*sources, *ROOT.glob("examples/*.py"), ROOT / "config" / "robot.yaml"):
        pattern = r"(?<![\w/])(?:docs|benchmarks|examples|sigi_\w+)/[\w/-]+\.(?:md|py)\b"
        for name in re.findall(pattern, source.read_text()):
            assert (ROOT / name).exists(), f"{source} names {name}"
