"""The harness, without peers and without any claim about speed."""

import pytest

import hrps_pyomo as hrps
from benchmarks import cases, random_sites, records
from benchmarks.__main__ import main
from benchmarks.checks import check, ratio
from benchmarks.job import Case
from benchmarks.plan import BY_NAME, select

BUNDLED = cases.ROOT / "scenarios"


@pytest.fixture(autouse=True)
def without_warming_up(monkeypatch):
    monkeypatch.setattr("benchmarks.__main__.compile_kernel", lambda code: None)


def race(**peer):
    ours = {"status": "optimal", "seconds": 0.5, "cost": 1000.0, "fingerprint": "a", "expected_cost": None}
    return {"default-paper": ours, "clarabel-paper": ours | {"seconds": 60.0} | peer}


@pytest.mark.parametrize(
    ("peer", "figure"),
    [
        ({}, 120),
        ({"seconds": 40.0}, 80),
        ({"cost": 1000.1}, None),
        ({"cost": float("nan")}, None),
        ({"fingerprint": "b"}, None),
        ({"status": "failed"}, None),
    ],
)
def test_only_a_peer_with_the_same_answer_counts(peer, figure):
    assert ratio("clarabel-paper", race(**peer)) == figure


def test_the_default_is_held_to_a_known_optimum():
    latest = race()
    latest["default-paper"]["expected_cost"] = 999.0
    assert not check("default-paper", latest).counts


def test_a_group_brings_its_reference_and_every_reference_is_planned():
    assert [each.name for each in select(["pypsa"])] == ["default-paper", "pypsa-paper"]
    assert {each.reference for each in BY_NAME.values()} <= {None, *BY_NAME}


def test_results_add_up_over_runs_and_the_latest_is_shown(tmp_path, capsys):
    words = ["default-paper", "--cases", str(BUNDLED), "--days", "1", "--out", str(tmp_path)]
    assert main([*words, "--limit", "0.01"]) == 1
    assert "**limit**" in capsys.readouterr().out
    assert main([*words, "--resume"]) == 0
    assert main([*words, "--resume"]) == 0  # measures nothing

    stopped, finished = records.read(tmp_path / "results.json")
    optimum = hrps.solve(cases.shortened(hrps.load(BUNDLED / "published.toml"), 1)).total_cost
    assert (stopped["status"], finished["cost"]) == ("limit", pytest.approx(optimum))
    table = (tmp_path / "results.md").read_text(encoding="utf-8")
    assert f"{finished['cost']:,.2f}" in table
    assert "**limit**" not in table


def test_of_several_turns_the_middle_one_counts_unless_one_failed():
    turns = [{"status": "optimal", "seconds": each, "rounds": 10 * each} for each in (9, 1, 2)]
    assert records.median(turns) == turns[2] | {"each_seconds": [9, 1, 2]}
    assert records.median([turns[0], {"status": "failed"}, turns[1]]) == {"status": "failed"}


def test_a_failure_is_a_row_with_its_reason(tmp_path, capsys):
    assert main(["default-paper", "--cases", str(tmp_path), "--out", str(tmp_path)]) == 1
    assert "has no paper.toml" in capsys.readouterr().out


def test_a_release_is_measured_on_its_own_package_and_libraries(tmp_path, capsys):
    package, libraries = tmp_path / "old" / "hrps_pyomo", tmp_path / "libraries"
    package.mkdir(parents=True)
    libraries.mkdir()
    (package / "__init__.py").write_text("import its_library")
    (libraries / "its_library.py").write_text("raise SystemExit('the old library')")
    words = ["default-paper", "--cases", str(BUNDLED), "--days", "1", "--out", str(tmp_path / "out")]
    assert main([*words, "--release", str(package.parent), "--release-libraries", str(libraries)]) == 0
    assert "**failed**: the old library" in capsys.readouterr().out.partition("Against the release")[2]


def test_random_sites_are_seeded_and_end_with_an_answer_or_a_verdict():
    case = Case(BUNDLED / "published.toml", days=2)
    first, again, other = (random_sites.draw(case.scenario, seed) for seed in (0, 0, 1))
    assert first == again != other
    figures = random_sites.solve_all(case, 12)
    assert (figures["error"], figures["endings"].total()) == ("", 12)


def test_horizons_start_in_september_where_they_fit():
    starts = [str(cases.horizon(hrps.example(), days)["time.start"]) for days in (7, 240, 365)]
    assert starts == ["2025-09-01", "2025-05-06", "2025-01-01"]


def test_more_futures_differ_in_their_traffic():
    few = cases.shortened(hrps.load(BUNDLED / "futures.toml"), 1)
    many = cases.with_more_futures(few, 2).future_scenarios
    light, usual = (many[at].scenario.data.load_kw for at in (0, len(few.futures)))
    assert len(many) == 2 * len(few.futures)
    assert light == pytest.approx(0.9 * usual)


def test_the_long_horizon_is_a_seeded_noisy_repeat():
    day = cases.shortened(hrps.example(), 1)
    longer = cases.repeated(day, 3)
    first, second, _ = longer.data.load_kw.reshape(3, 144)
    assert longer == cases.repeated(day, 3)
    assert second == pytest.approx(day.data.load_kw, rel=0.13)
    assert first != pytest.approx(second)
