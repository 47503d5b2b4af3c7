import json
import re
import runpy
from pathlib import Path

import pytest

import sigi
from sigi_model.loop_file import parse_loop

ROOT = Path(__file__).parents[1]
PAGES = sorted(str(path.relative_to(ROOT / "docs")) for path in ROOT.glob("docs/**/*.md"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_examples_of_the_api_run(tmp_path, monkeypatch, capsys, one_core):
    (tmp_path / "example.py").write_text("\n".join(blocks("reference/python.md", "python")))
    monkeypatch.chdir(tmp_path)
    runpy.run_path("example.py", run_name="__main__")
    assert re.match(r"[1-9]\d*% of the state box converges", capsys.readouterr().out)


@pytest.mark.parametrize("name", sigi.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(sigi, name).__name__ == name
    assert re.search(rf"`{name}[(`]", (ROOT / "docs" / "reference/python.md").read_text())


def test_the_example_of_a_loop_file_loads():
    (text,) = blocks("reference/formats.md", "json")
    assert parse_loop(json.loads(text), "formats.md").network.widths == (2, 2, 1)


@pytest.mark.parametrize("page", ["README.md", *PAGES])
def test_links_lead_to_files_and_headings(page):
    path = ROOT / page if page == "README.md" else ROOT / "docs" / page
    assert page == "README.md" or f"(docs/{page})" in (ROOT / "README.md").read_text()
    for link in re.findall(r"\]\((?!https:)([^)\s]+)\)", path.read_text()):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, link
