"""A study loses no file: not the user's, and not an older study's."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.report import page
from hrps_pyomo.runtime import folders
from tests.studies.two_prices import SITE, two_prices

RELEASED = Path(__file__).resolve().parents[2] / "fixtures" / "release_0_2_0" / "study.zip"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(page, "pictures", lambda *_: {})
    monkeypatch.setattr(folders, "PATIENCE_SECONDS", 0.05)


def bare(price=0.1):
    return two_prices().replace({"storage": None, "grid.buy_price": price})


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def add_a_sheet(folder):
    book = openpyxl.load_workbook(folder / "study.xlsx")
    book.create_sheet("Mine")
    book.save(folder / "study.xlsx")


CHANGES = {
    "a sheet": add_a_sheet,
    "a result": lambda folder: hrps.solve(bare(0.3)).save(folder),
    "a result in a subfolder": lambda folder: hrps.solve(bare(0.3)).save(folder / "resized"),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("released", [False, True])
def test_what_the_user_added_to_a_study_is_kept(tmp_path, change, released):
    shutil.unpack_archive(RELEASED, tmp_path) if released else hrps.study(bare(), tmp_path)
    CHANGES[change](tmp_path)
    before = contents(tmp_path)
    with pytest.raises(hrps.InputError, match="would overwrite"):
        hrps.study(bare(0.2), tmp_path)
    assert contents(tmp_path) == before


def test_a_result_of_the_same_scenario_is_studied_as_it_is(tmp_path):
    mine = hrps.solve(bare(), hrps.Monolithic())
    before = contents(mine.save(tmp_path))
    before.pop(folders.RECORD, None)
    assert hrps.study(bare(), tmp_path).result == mine
    assert contents(tmp_path).items() > before.items()


def test_a_study_without_hashes_is_copied_before_it_is_replaced(tmp_path):
    shutil.unpack_archive(RELEASED, tmp_path)
    before = contents(tmp_path)
    hrps.study(bare(), tmp_path)
    assert contents(tmp_path / "previous") == before


def test_an_older_study_outlasts_a_disk_that_fills_at_the_last_file(tmp_path, monkeypatch):
    hrps.study(bare(), tmp_path)
    before, written, sync = contents(tmp_path), [], os.fsync

    def fsync(descriptor):
        written.append(descriptor)
        if os.fstat(descriptor).st_size > 1e6:
            raise OSError(28, "No space left on device")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr("hrps_pyomo.report.workbook.render", lambda *_: bytes(2_000_000))
    with pytest.raises(hrps.InputError, match="No space left"):
        hrps.study(bare(0.2), tmp_path)
    assert len(written) > 5 and contents(tmp_path) == before


def test_no_other_run_writes_in_the_folder_during_a_study(tmp_path, monkeypatch):
    refusals = []

    def others(*_):
        with ThreadPoolExecutor(1) as pool:
            refusals.append(pool.submit(hrps.study, bare(0.2), tmp_path).exception())
        return {}

    monkeypatch.setattr(page, "pictures", others)
    found = hrps.study(bare(), tmp_path)
    assert "Another run is writing" in str(refusals[0]) and hrps.read_result(tmp_path) == found.result


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (["ranges"], "ranges.csv"),
        (["replay"], "replay.csv"),
        (["compare", "--days", "1", "--strategy", "benders"], "compare.csv"),
    ],
)
def test_a_table_with_a_line_added_is_kept(tmp_path, command, name):
    (tmp_path / "site.toml").write_text(SITE)
    words = [*command, str(tmp_path / "site.toml"), "--out", str(tmp_path)]
    assert main(words) == 0
    with (tmp_path / name).open("a") as table:
        table.write("my own line\n")
    assert main(words) == 2 and (tmp_path / name).read_text().endswith("my own line\n")
