"""A clock for tests whose two ends share this process, so that a stall of the machine is the fault of neither."""

import contextlib
import threading
import time
from functools import partial
from unittest import mock

LOOK_S, LONGEST_GAP_S = 0.02, 0.05


@contextlib.contextmanager
def stalls_uncounted():
    """`time.monotonic`, and with it the event loop, leaves out the time in which no thread of this process ran.

    A thread of its own keeps looking, so the time for which a call waits or blocks the loop still counts in full,
    unless it holds the GIL.
    The wall clock is left alone, as gRPC sets its deadlines by it.
    """
    true_time, lock, ended = time.monotonic, threading.RLock(), threading.Event()
    seen_s, stalled_s = true_time(), 0.0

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

    (looking := threading.Thread(target=keep_looking, daemon=True)).start()
    try:
        # A library that is imported meanwhile may keep it in a class, where a function would become a method.
        with mock.patch("time.monotonic", partial(monotonic)):
            yield
    finally:
        ended.set()
        looking.join()
