"""What a verdict rests on is derived from the imports, and is small."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

from sigi_verification.trusted_code import trusted_code

SOURCES = {
    "sigi_judge/__init__.py": "",
    "sigi_judge/entry.py": "import json, yaml\nfrom .deep import rule\nfrom sigi_base import VALUE",
    "sigi_judge/deep/__init__.py": "from . import sibling",
    "sigi_judge/deep/sibling.py": "",
    "sigi_judge/deep/rule.py": "class A:\n def f(self):\n  try: 1\n  except: from ..late import g",
    "sigi_judge/late.py": "def g(): return importlib.import_module('sigi_base.named').x",
    "sigi_base/__init__.py": "VALUE = 1",
    "sigi_base/named.py": "import sigi_judge.entry",
}


def test_every_file_that_can_be_imported_changes_the_digest_and_no_other(tmp_path, monkeypatch):
    for name, text in (SOURCES | {"sigi_judge/search.py": ""}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert trusted_code("sigi_judge.entry").libraries == {"yaml"}
    for name in (*SOURCES, "sigi_judge/search.py"):
        before = trusted_code("sigi_judge.entry").digest
        (tmp_path / name).write_text(SOURCES.get(name, "") + "\n# mended")
        assert (trusted_code("sigi_judge.entry").digest != before) == (name in SOURCES), name


def test_it_holds_every_module_that_python_loads_for_the_checker():
    program = "import sys, sigi_verification.trust; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    ours = {name for name in loaded if name.startswith("sigi")}
    assert "sigi_verification.checker.cells" in ours
    assert ours <= set(trusted_code().sources)


def test_the_manual_states_its_size():
    page = (Path(__file__).parents[2] / "docs" / "concepts/proofs.md").read_text()
    stated = re.search(r"under ([\d,]+) lines, and under ([\d,]+) with", page).groups()
    code = trusted_code()
    for limit, lines in zip(stated, (code.lines("sigi_verification"), code.lines()), strict=True):
        assert 0.5 < lines / int(limit.replace(",", "")) < 1, f"{lines}: correct the manual"


def test_code_without_its_source_shares_no_verdict(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "code.zip", "w") as archive:
        archive.writestr("sigi_zipped/__init__.py", "")
    monkeypatch.syspath_prepend(tmp_path / "code.zip")
    assert trusted_code("sigi_zipped").digest != trusted_code("sigi_zipped").digest


def test_a_checker_that_is_mended_while_it_runs_does_not_speak_for_the_mended_one(tmp_path):
    (tmp_path / "sigi_old").mkdir()
    (tmp_path / "sigi_old" / "__init__.py").write_text("FAULTY = True")
    os.utime(tmp_path / "sigi_old" / "__init__.py", (1e9, 1e9))
    program = (
        "import sigi_old, sigi_verification.trusted_code as t\n"
        "before = t.trusted_code('sigi_old').digest == t.trusted_code('sigi_old').digest\n"
        "with open(sigi_old.__file__, 'w') as file: file.write('FAULTY = False')\n"
        "print(before, t.trusted_code('sigi_old').digest == t.trusted_code('sigi_old').digest)"
    )
    program = f"import sys; sys.path.append({str(tmp_path)!r})\n{program}"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True False\n"
