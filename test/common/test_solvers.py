import sys

import cvxpy as cp
import pytest

from sigi_common import solvers

UNLICENSED_MOSEK = """
class feature:
    pts = 0
class Env:
    def __enter__(self):
        return self
    def __exit__(self, *error):
        pass
    def checkoutlicense(self, feature):
        raise Exception("rescode.err_missing_license_file(1008):\\nLicense cannot be located.")
"""


def test_says_whether_there_is_a_solution():
    x = cp.Variable()
    assert solvers.solve(cp.Problem(cp.Minimize(x), [x >= 2]), time_limit=600)
    assert x.value == pytest.approx(2)
    assert not solvers.solve(cp.Problem(cp.Minimize(x), [x >= 2, x <= 1]))
    assert not solvers.solve(cp.Problem(cp.Minimize(x), [x <= 1]))


def test_mosek_without_a_licence_costs_one_line_of_notice(tmp_path, monkeypatch, capsys):
    (tmp_path / "mosek.py").write_text(UNLICENSED_MOSEK)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mosek", raising=False)
    solvers.solver_name.cache_clear()
    try:
        assert [solvers.solver_name() for _ in range(2)] == ["CLARABEL"] * 2
    finally:
        solvers.solver_name.cache_clear()
        sys.modules.pop("mosek", None)
    (line,) = capsys.readouterr().err.splitlines()
    assert "1008" in line
    assert "using Clarabel" in line
