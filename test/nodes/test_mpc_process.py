import math
import os
import signal
from contextlib import closing

import numpy as np
import pytest
from stacks import PATIENCE, gone

from sigi_control.laws import load_law
from sigi_nodes.nodes.mpc_process import MpcProcess


def test_the_process_answers_as_the_mpc_does_and_never_with_an_old_answer(robot):
    local = load_law("mpc", robot)
    states = np.random.default_rng(0).uniform(-0.3, 0.3, (20, 4)) * robot.state_limits
    with closing(MpcProcess(robot, "", PATIENCE)) as solver:
        law = solver.law()
        assert law.digest == local.digest
        os.kill(solver.child.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, solver.child.pid, os.WSTOPPED)
        solver._socket.settimeout(0.01)
        assert math.isnan(law(-states[0]))
        assert "does not answer" in solver.problem
        os.kill(solver.child.pid, signal.SIGCONT)
        solver._socket.settimeout(PATIENCE)
        assert list(map(law, states)) == pytest.approx(list(map(local, states)), abs=1e-6)
        assert not solver.problem
    assert gone(solver.child.pid)
