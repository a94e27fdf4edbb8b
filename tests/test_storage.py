import errno
import os
import shutil
from types import SimpleNamespace

import pytest

from fb_gym import storage


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    path = tmp_path / "result.json"
    storage.write_text(path, "earlier")

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        storage.write_text(path, "later")
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not JSON"),
        ("[]", "not an fb-gym run"),
        ('{"format": "fb-gym sweep", "format_version": 1}', "not an fb-gym run"),
        ('{"format": "fb-gym run", "format_version": 99}', "version 99.*upgrade"),
    ],
)
def test_a_record_that_cannot_be_read_says_why(tmp_path, text, cause):
    (tmp_path / "r").write_text(text)
    with pytest.raises(ValueError, match=cause):
        storage.read_record(tmp_path / "r", "run")


def enter(folder, **options):
    with storage.output_folder(folder, **options):
        pass


def test_a_folder_with_results_is_refused(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(ValueError, match="not empty"):
        enter(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


def test_a_folder_serves_one_job_at_a_time(tmp_path):
    with storage.output_folder(tmp_path / "out"), pytest.raises(ValueError, match="another job"):
        enter(tmp_path / "out", reuse=True)
    assert not (tmp_path / "out").exists()


def test_an_unwritable_folder_is_reported_before_the_job(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot write to"):
        enter(tmp_path / "file" / "out")


def test_a_full_disk_is_reported_before_the_job(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    with pytest.raises(ValueError, match="is full"):
        enter(tmp_path / "out")
