import os

# Before numpy loads: the command line does the same, and tests run side by side.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[name] = "1"
# The tests start hundreds of processes, and each would otherwise compile the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import fcntl  # noqa: E402
import json  # noqa: E402
from contextlib import ExitStack  # noqa: E402
from itertools import islice  # noqa: E402
from pathlib import Path  # noqa: E402
from types import SimpleNamespace  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from streamer.garbage import collect_less_often  # noqa: E402
from streamer.workers.session import Session  # noqa: E402
from tests.kafka.harness import Site  # noqa: E402
from tests.kafka_broker import Broker  # noqa: E402
from tests.support import as_published, valid  # noqa: E402

USUAL_NICENESS = os.nice(0)

collect_less_often()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")


def waits(item):
    """Such a test leaves its core idle for about half of its time."""
    return any(item.get_closest_marker(mark) for mark in ("kafka", "browser"))


def in_lanes(items, workers):
    """`--dist worksteal` deals each worker an equal run of the tests, and later moves some from the runs' ends.

    Half of the runs begin with the tests that wait, so that there is always computing to fill their pauses.
    """
    waiting = [item for item in items if waits(item)]
    computing = (item for item in items if not waits(item))
    lanes, ordered = workers // 2, []
    for lane in range(lanes):
        own = waiting[len(waiting) * lane // lanes : len(waiting) * (lane + 1) // lanes]
        dealt = (len(items) - len(ordered)) // (workers - lane)
        ordered += [*own, *islice(computing, max(dealt - len(own), 0))]
    return [*ordered, *computing]


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        for fixture, mark in (("broker", "kafka"), ("page", "browser")):
            if fixture in item.fixturenames:
                item.add_marker(mark)
    yield  # to -m and -k
    if (workers := getattr(config, "workerinput", {}).get("workercount", 1)) > 1:
        items[:] = in_lanes(items, workers)


def pytest_runtest_setup(item):
    """A worker that has come to computing gives way to the daemons, which have timeouts to meet."""
    if hasattr(item.config, "workerinput") and not waits(item):
        os.setpriority(os.PRIO_PROCESS, 0, min(USUAL_NICENESS + 5, 19))


@pytest.fixture(scope="session", autouse=True)
def _all_output_passes_its_schema():
    """In this process. `read_records` and `Site.read` do the same for what other processes publish."""
    commit = Session._commit

    def checked(session, results):
        done = commit(session, results)
        for schema, messages in (("forecast", done.records), ("alert", done.alerts)):
            for message in as_published(messages):
                valid(schema, message)
        return done

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Session, "_commit", checked)
        yield


@pytest.fixture(scope="session")
def reference():
    """The folder of reference data, which may not be redistributed."""
    folder = os.environ.get("VOLSTREAM_REFERENCE_DATA")
    if not folder:
        pytest.skip("VOLSTREAM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def broker(tmp_path_factory, worker_id):
    """One broker for all of pytest's workers. The one that starts it outlasts the others."""
    folder = tmp_path_factory.getbasetemp() if worker_id == "master" else tmp_path_factory.getbasetemp().parent
    note = folder / "broker.json"
    with (folder / "starting").open("w") as starting, (folder / "users").open("w") as users, ExitStack() as stack:
        fcntl.flock(users, fcntl.LOCK_SH)
        fcntl.flock(starting, fcntl.LOCK_EX)
        if not note.exists():
            own = stack.enter_context(Broker()).start()
            note.write_text(json.dumps([own.address, str(own.folder)]))
            stack.callback(note.unlink)
            stack.callback(fcntl.flock, users, fcntl.LOCK_EX)
        fcntl.flock(starting, fcntl.LOCK_UN)
        address, data = json.loads(note.read_text())
        yield SimpleNamespace(address=address, folder=Path(data))


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker.address, tmp_path) as site:
        yield site
