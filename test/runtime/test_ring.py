import os

from hypothesis import given
from hypothesis import strategies as st

from sigi_runtime.ring import Ring

SIZE = 300


@given(st.lists(st.lists(st.binary(max_size=60), max_size=8), max_size=20))
def test_a_reader_gets_every_message_in_order_or_is_told_of_the_loss(batches):
    ring = Ring(SIZE)
    for batch in batches:
        overruns = ring.overruns
        for message in batch:
            ring.put(message)
        fits = sum(16 + len(message) for message in batch) <= SIZE
        taken = list(ring.take())
        # An entry can survive being overwritten by bytes that equal its own.
        assert taken == batch if fits else taken == batch[: len(taken)]
        assert ring.overruns == overruns + (taken != batch)


def test_an_entry_is_not_taken_until_all_of_it_is_visible():
    ring = Ring(SIZE)
    ring.put(b"whole")
    ring._memory[18] ^= 1
    assert list(ring.take()) == []
    ring._memory[18] ^= 1
    assert (list(ring.take()), ring.overruns) == ([b"whole"], 0)


def test_a_reader_that_races_with_the_writer_takes_nothing_torn():
    ring, counts = Ring(4000), []
    if not (writer := os.fork()):
        for count in range(50_000):
            ring.put(count.to_bytes(4) * (1 + count % 40))
        os._exit(0)
    while not os.waitpid(writer, os.WNOHANG)[0]:
        for data in ring.take():
            counts.append(count := int.from_bytes(data[:4]))
            assert data == data[:4] * (1 + count % 40)
    assert counts == sorted(set(counts))
    assert ring.overruns or counts == list(range(len(counts)))
