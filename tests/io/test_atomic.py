import os

import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.io.atomic import atomic_write, replacing

OLD = {"a": "old", "b": "old", "stale": "old"}
NEW = {"a": "new", "b": "new", "c": "new"}


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


def replace_all(folder):
    for name, text in OLD.items():
        (folder / name).write_text(text)
    with replacing() as batch:
        batch.remove(folder / "stale")
        for name, text in NEW.items():
            batch.stage(folder / name).write_text(text)


def test_old_and_new_files_never_stand_side_by_side(tmp_path, monkeypatch):
    ages, rename = [], os.replace

    def watched(*paths):
        rename(*paths)
        ages.append(set(visible(tmp_path).values()))

    monkeypatch.setattr(os, "replace", watched)
    replace_all(tmp_path)
    assert max(map(len, ages)) == 1
    assert visible(tmp_path) == NEW
    assert sorted(os.listdir(tmp_path)) == sorted(NEW)


@pytest.mark.parametrize("step", range(len(OLD) + len(NEW)))
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_trouble_at_any_step_of_the_exchange_brings_the_old_files_back(tmp_path, monkeypatch, step, error):
    steps, rename = iter(range(100)), os.replace

    def troubled(*paths):
        now = next(steps) == step
        if not (now and error is OSError):  # an interrupt comes just after a rename that worked
            rename(*paths)
        if now:
            raise error

    monkeypatch.setattr(os, "replace", troubled)
    with pytest.raises(error):
        replace_all(tmp_path)
    assert visible(tmp_path) == OLD
    assert sorted(os.listdir(tmp_path)) == sorted(OLD)


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    with atomic_write(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


def test_a_folder_in_a_files_place_is_left_alone(tmp_path):
    (tmp_path / "a" / "precious").mkdir(parents=True)
    with pytest.raises(InputError, match="not a regular file"), replacing() as batch:
        (batch.folder(tmp_path) / "a").touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["a", "precious"]
