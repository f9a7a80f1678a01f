"""A clock for tests whose two ends share this process, so that a stall of the machine is the fault of neither."""

import contextlib
import threading
import time
from functools import partial
from unittest import mock

LOOK_S, LONGEST_GAP_S = 0.02, 0.05


@contextlib.contextmanager
def stalls_uncounted():
    """The clocks of `time`, and with them the event loop, leave out the time in which no thread of this process ran.

    A thread of its own keeps looking, so the time for which a call waits or blocks the loop still counts in full.
    """
    true_time, lock, ended = time.monotonic, threading.RLock(), threading.Event()
    seen_s, stalled_s, origin_utc_s = true_time(), 0.0, time.time() - true_time()

    def monotonic():
        nonlocal seen_s, stalled_s
        with lock:
            before_s, seen_s = seen_s, true_time()
            if not ended.is_set():
                stalled_s += max(seen_s - before_s - LONGEST_GAP_S, 0.0)
            return seen_s - stalled_s

    def keep_looking():
        while not ended.wait(LOOK_S):
            monotonic()

    # A library that is imported meanwhile may keep one as a class's attribute, so they must not bind as methods.
    clocks = {"monotonic": partial(monotonic), "time": partial(lambda: origin_utc_s + monotonic())}
    (looking := threading.Thread(target=keep_looking, daemon=True)).start()
    try:
        with mock.patch.multiple(time, **clocks):
            yield
    finally:
        ended.set()
        looking.join()
