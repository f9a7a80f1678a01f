import asyncio
import gc
import inspect
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Container images often set this. Every worker, daemon and command would then compile all of its source anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

TESTS = Path(__file__).parent

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's recordings, which cannot ship with the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings (../shared/data) are absent")
    return folder


@pytest.fixture
async def no_leaked_tasks():
    before = asyncio.all_tasks()
    yield
    await asyncio.sleep(0)
    leaked = asyncio.all_tasks() - before - {asyncio.current_task()}
    assert not leaked, f"tasks left running: {leaked}"


def pytest_generate_tests(metafunc):
    if inspect.iscoroutinefunction(metafunc.function) and "no_leaked_tasks" not in metafunc.fixturenames:
        metafunc.fixturenames.insert(0, "no_leaked_tasks")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What the imports build lives to the end, so the garbage collector need never walk it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(10_000)  # a simulation keeps all of its readings, and at 700 a tenth of its time goes here
        gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Workers import a module in turn, so that the first rewrites its assertions and the rest find them cached."""
    if sys.platform == "win32" or not isinstance(collector, pytest.Module):
        return (yield)
    import fcntl

    with collector.path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        return (yield)


def pytest_collection_modifyitems(items):
    """The longest tests start first and the short ones come last, so that the workers finish together."""
    places = {"test_end_to_end.py": -1, "drivers": 1, "core": 2}
    items.sort(key=lambda item: places.get(item.path.relative_to(TESTS).parts[0], 0))
