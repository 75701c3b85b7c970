from gateway.history import History
from protocol.journal.events import AllCancelled


def test_it_gives_back_the_latest_across_batches_and_forgets_the_rest():
    history, events = History(300), []
    for size in (1, 4, 600, 3, 1, 1, 245, 2, 248, 7):
        batch = [AllCancelled(0, "a", len(events) + n, "", 0) for n in range(size)]
        history.add(batch)
        events += batch
        assert len(history) == min(300, len(events))
        for count in range(len(history) + 1):
            assert history.latest(count) == events[len(events) - count :]
    assert len(history.latest(1_000)) == 507
