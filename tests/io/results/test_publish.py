"""Real processes, stopped before each change that they make to the file system."""

import errno
import itertools
import json
import os
import signal
import sys

import pytest

from dcpd_cli.io.results.folder import ResultFolder
from dcpd_cli.io.results.record import read_record
from tests.io.results.samples import names_in, publish_texts

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")

OLD, NEW = {"both": "old", "only_old": "old"}, {"both": "new", "only_new": "new"}
CHANGES = {"os.rename", "os.link", "os.symlink", "os.remove", "os.rmdir", "os.mkdir", "os.truncate"}


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def interrupt():
    raise KeyboardInterrupt


def fill_the_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def stopped(action, step, stop, links=True):
    """Run `action` in a child that calls `stop` before its change number `step`. False if it had fewer."""
    child = os.fork()
    if child == 0:
        changes = itertools.count()

        def watch(event, _):
            if not links and event in ("os.link", "os.symlink"):
                raise OSError(errno.EPERM, "no links here")
            if event in CHANGES and next(changes) == step:
                stop()

        sys.addaudithook(watch)
        try:
            action()
        finally:
            os._exit(int(next(changes) > step))
    return os.waitpid(child, 0)[1] != 0


def visible(folder):
    """The result that any program would find there, checked against its files."""
    if not (folder / "result.json").exists():
        return None
    texts = json.loads((folder / "result.json").read_text())["texts"]
    assert {name: (folder / name).read_text() for name in OLD | NEW if (folder / name).exists()} == texts
    return texts


def each_stop(tmp_path, stop, earlier, links=True):
    for step in itertools.count():
        folder = tmp_path / str(step)
        folder.mkdir()
        (folder / "mine").write_text("mine")
        if earlier:
            publish_texts(folder, earlier)
        if not stopped(lambda: publish_texts(folder, NEW, overwrite=True), step, stop, links):  # noqa: B023
            assert visible(folder) == NEW
            return
        yield folder


def assert_next_run_succeeds(folder, overwrite=True):
    publish_texts(folder, {"both": "next"}, overwrite=overwrite)
    assert names_in(folder) == ["both", "mine", "result.json"]
    assert visible(folder) == {"both": "next"}


@pytest.mark.parametrize("stop", [kill, interrupt, fill_the_disk])
def test_one_whole_result_is_in_place_at_every_step_of_an_overwrite(tmp_path, stop):
    seen = []
    for folder in each_stop(tmp_path, stop, OLD):
        seen.append(visible(folder))
        assert stop is not interrupt or not (folder / ".dcpd-work").exists()
        assert_next_run_succeeds(folder)
    assert seen[0] == OLD and seen[-1] == NEW and None not in seen


def test_a_first_run_that_is_killed_leaves_a_whole_result_or_room_for_the_next(tmp_path):
    seen = []
    for folder in each_stop(tmp_path, kill, None):
        seen.append(visible(folder))
        assert_next_run_succeeds(folder, overwrite=seen[-1] is not None)
    assert seen[0] is None and seen[-1] == NEW


def test_without_links_a_reader_brings_the_earlier_result_back(tmp_path):
    hidden = 0
    for folder in each_stop(tmp_path, kill, OLD, links=False):
        before = visible(folder)
        hidden += before is None
        assert read_record(folder)["texts"] == visible(folder) == (before or OLD)
        assert_next_run_succeeds(folder)
    assert hidden


@pytest.mark.parametrize("links", [True, False])
def test_recovery_may_itself_be_killed_again_and_again(tmp_path, links):
    def recover():
        with ResultFolder(folder, overwrite=True):
            pass

    for folder in each_stop(tmp_path, kill, OLD, links):
        expected = visible(folder) or OLD
        for step in (2, 3, 3, 4, 5):
            stopped(recover, step, kill, links)
            assert visible(folder) in ([expected] if links else [expected, None])
        recover()
        assert visible(folder) == expected
        assert names_in(folder) == sorted([*expected, "mine", "result.json"])
