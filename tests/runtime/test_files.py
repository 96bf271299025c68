import csv
import io
import json

import numpy as np
import pytest

from hrps_pyomo.errors import InputError
from hrps_pyomo.runtime.files import csv_text, json_text, require_writable, spreadsheet_safe, write_in_order


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("=1+1", "'=1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("+A1", "'+A1"),
        ("-2+3", "'-2+3"),
        (" =A1", "' =A1"),
        ("a;=A1", "a;'=A1"),
        ("a\t=A1", "a\t'=A1"),
        ("-2.5e-3", "-2.5e-3"),
        ("off-peak = cheap", "off-peak = cheap"),
    ],
)
def test_text_cannot_become_a_formula(text, safe):
    assert spreadsheet_safe(text) == safe


def test_csv_keeps_numbers_exact_and_text_harmless():
    text = csv_text(["=a", "b"], [(np.float64(-1 / 3), None), (np.nan, 'x,"y"\rz'), (np.int64(2), "=B1")])
    rows = [["'=a", "b"], [repr(-1 / 3), ""], ["", 'x,"y"\nz'], ["2", "'=B1"]]
    assert list(csv.reader(io.StringIO(text))) == rows


def test_json_is_strict_ascii():
    text = json_text({"m²": (np.nan, np.float32(2), np.array([np.inf, 1]), np.True_)})
    assert text.isascii()
    assert json.loads(text) == {"m²": [None, 2, [None, 1], True]}


def test_an_atomic_write_leaves_one_ordinary_file(tmp_path):
    path, ordinary = tmp_path / "new" / "a.txt", tmp_path / "ordinary"
    ordinary.touch()
    write_in_order([(path, b"old")])
    write_in_order([(path, "é\n")])
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == b"\xc3\xa9\n"
    assert path.stat().st_mode == ordinary.stat().st_mode


def test_a_writable_folder_is_not_created_by_asking(tmp_path):
    require_writable(tmp_path / "a" / "b", ["c"])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "folder", ["file", "file/below", "x" * 300, "new/" + "x" * 300, "a\0b", "dangling", "taken"]
)
def test_an_unusable_folder_is_refused(tmp_path, folder):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to(tmp_path / "nowhere")
    (tmp_path / "taken" / "out.csv").mkdir(parents=True)
    before = sorted(tmp_path.iterdir())
    with pytest.raises(InputError, match="Cannot write to"):
        require_writable(tmp_path / folder, ["out.csv"])
    assert sorted(tmp_path.iterdir()) == before
