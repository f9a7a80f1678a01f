"""Timing, and the line on which a figure meets its target."""

import time


def best_s(*jobs, repeats=7, clock=time.perf_counter):
    """Each job's shortest time. They take turns, so that a busy moment falls on all alike."""
    times_s = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times_s, strict=True):
            start_s = clock()
            job()
            own.append(clock() - start_s)
    return [min(own) for own in times_s]


def report(measure, figure, target, met):
    print(f"{measure}: {figure} (target {target}: {'met' if met else 'MISSED'})", flush=True)
    return met


def own_memory_MB(process):
    """Without mapped libraries: the system takes their pages back, which would hide a leak."""
    memory = process.memory_info()
    return (memory.rss - memory.shared) / 1e6
