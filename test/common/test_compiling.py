import signal

import pytest
from llvmlite.binding import ExecutionEngine
from numba.core import event

from sigi_common.compiling import compiled


def double(number):
    return 2 * number


@pytest.fixture(autouse=True)
def _own_cache_and_handler(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGTERM, before) is signal.default_int_handler


def test_a_signal_while_llvm_fetches_cached_code_is_neither_lost_nor_a_crash(monkeypatch):
    assert compiled(double)(2) == 4
    find, fetched = ExecutionEngine._find_module_ptr, []

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGTERM)
        fetched.append(True)
        return find(*arguments)

    again = compiled(double)
    with monkeypatch.context() as patch:
        patch.setattr(ExecutionEngine, "_find_module_ptr", interrupted)
        with pytest.raises(KeyboardInterrupt):
            again(2)
    assert fetched
    assert again(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_signal_does_not_wait_for_the_end_of_a_compilation():
    class Interrupter(event.Listener):
        def on_start(self, _):
            pass

        def on_end(self, _):
            signal.raise_signal(signal.SIGTERM)

    function = compiled(double)
    with event.install_listener("numba:run_pass", Interrupter()), pytest.raises(KeyboardInterrupt):
        function(2)
    assert not function.signatures
    assert function(2) == 4
