"""Files that are read by workers give what they would here. The workers are stand-ins."""

import os
import pickle
import warnings
from contextlib import contextmanager, nullcontext

import pandas as pd
import pytest
from pyproj import CRS
from survey_files import UTM, made_table

from geomagkrig import InputError, read_survey
from geomagkrig.io import reading


class Workers:
    """Run each task on a copy, amid `surroundings`, and note whether it read its file."""

    def __init__(self):
        self.surroundings, self.have_read = nullcontext, []

    def __call__(self, tasks, address):
        for task in tasks:
            with self.surroundings():
                answer = pickle.dumps(pickle.loads(pickle.dumps(task))())
            self.have_read.append(pickle.loads(answer) is not None)
            yield pickle.loads(answer)


@pytest.fixture
def workers(monkeypatch):
    monkeypatch.setattr(reading, "on_cluster", stand_in := Workers())
    return stand_in


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = made_table(lines=6)
    table.loc[[3, 70, 71], "tmi"] = None
    table[:60].to_csv("a.csv", index=False)
    table[60:120].to_parquet("b.parquet")
    table[120:].to_csv("c.csv.gz", index=False)
    return ["a.csv", "b.parquet", "c.csv.gz"]


def assert_as_here(sources, **options):
    def outcome(scheduler):
        with warnings.catch_warnings(record=True, action="always") as warned:
            survey = read_survey(sources, scheduler=scheduler, **options)
        return survey.to_dataframe(), survey.source, survey.crs, [str(w.message) for w in warned]

    there, here = outcome("stand-in"), outcome(None)
    pd.testing.assert_frame_equal(there[0], here[0], check_exact=True)
    assert there[1:] == here[1:]
    return here


def test_workers_read_the_files_and_the_rest_keeps_its_place(workers, files):
    _, source, *_ = assert_as_here([files[0], made_table(seed=1), *files[1:]], crs=UTM)
    assert workers.have_read == [True] * 3
    assert source.dropped == {"no value": 3}


def test_a_workers_warnings_are_given_here(workers, files):
    for name, datum in ("a", "agd66"), ("b", "nad27"):
        table = made_table(seed=ord(name))
        degrees = {f"lon_{datum}": table.easting / 1e5, f"lat_{datum}": table.northing / 1e6}
        table[["line", "tmi"]].assign(**degrees).to_csv(f"{name}.csv", index=False)
    *_, warned = assert_as_here(["a.csv", "b.csv"])
    assert workers.have_read == [True] * 2
    assert [message[:5] for message in warned] == ["lon_a", "lon_n"]


@pytest.mark.parametrize("name", ["a.csv", "a.prj"])
@pytest.mark.parametrize("theirs", ["another", "none"])
def test_a_worker_is_not_trusted_with_another_file_of_that_name(
    workers, files, tmp_path, name, theirs
):
    for stem in "ac":
        (tmp_path / f"{stem}.prj").write_text(CRS(UTM).to_wkt())
    path = tmp_path / name
    ours, stat = path.read_bytes(), path.stat()

    @contextmanager
    def on_another_machine():
        path.write_bytes(ours.replace(b"54", b"55"))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
        if theirs == "none":
            path.unlink()
        yield
        path.write_bytes(ours)

    workers.surroundings = on_another_machine
    assert_as_here(["a.csv", "c.csv.gz"])
    assert workers.have_read == [False, True]


@pytest.mark.parametrize("content", [None, b"PAR1 cut short", b"x,y,tmi\n"])
def test_a_bad_file_is_refused_in_the_same_words(workers, files, tmp_path, content):
    if content:
        (tmp_path / "bad").write_bytes(content)
    messages = set()
    for scheduler in None, "stand-in":
        with pytest.raises(InputError, match=r"^bad: ") as refusal:
            read_survey([files[0], "bad", files[1]], crs=UTM, scheduler=scheduler)
        messages.add(str(refusal.value))
    assert len(messages) == 1


def test_files_too_large_to_arrive_whole_are_read_here(workers, files, monkeypatch):
    monkeypatch.setattr(reading, "MOST_BYTES", 1500)
    assert_as_here(files, crs=UTM)
    assert workers.have_read == [False]  # Only the compressed one seemed small enough to offer.
