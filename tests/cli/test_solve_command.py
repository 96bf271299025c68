import json
import signal

import pytest
from pytest import approx

import hrps_pyomo
import hrps_pyomo as hrps
from hrps_pyomo.cli import options, solve
from hrps_pyomo.cli.options import choose_strategy
from hrps_pyomo.contracts import Round
from tests.results.sites import result_of, site

OPTIMUM = 2400 * 7300 + 12_000 * 100 + 1000 * 50


@pytest.fixture
def instead_of_solving(monkeypatch):
    return lambda stand_in: monkeypatch.setattr("hrps_pyomo.optimisation.solve.solve", stand_in)


@pytest.mark.parametrize(
    ("flags", "strategy"),
    [
        ([], "benders"),
        (["--block", "day", "--subsolver", "highs"], "benders"),
        (["--formulation", "power"], "monolithic"),
    ],
)
def test_json_is_the_saved_document(hrps, folder, flags, strategy):
    run = hrps("solve", "site.toml", "--json", "--out", "out", *flags)
    assert (run.status, run.err) == (0, "")
    assert (run.json["status"], run.json["strategy"]) == ("optimal", strategy)
    assert run.json["total_cost"] == approx(OPTIMUM, rel=1e-7)
    assert run.json["baseline_cost"] == approx(3600 * 7300)
    assert run.json == json.loads((folder / "out/result.json").read_text())
    assert run.json == hrps_pyomo.read_result("out").to_dict()


def test_the_summary_prints_the_users_text_as_it_is(hrps, folder):
    name = "My [bold]line[/red] :smile: " + "long " * 40 + "end"
    run = hrps("solve", "site.toml", "--set", f"name={name}", "--set", "storage.cost_per_kwh=1e6")
    assert run.status == 0
    assert run.out.startswith(name)
    assert "Total cost: 26,280,000 EUR" in run.out
    assert [path.name for path in folder.iterdir()] == ["site.toml"]


def test_the_example_is_the_default_and_init_writes_it(hrps):
    assert "hrps solve 'my site/scenario.toml'" in hrps("init", "my site").out
    week = ("--set", "time.days=7", "--json")
    written, bundled = hrps("solve", "my site/scenario.toml", *week), hrps("solve", *week)
    assert written.json["total_cost"] == approx(bundled.json["total_cost"], rel=1e-7)
    again = hrps("init", "my site", "--json")
    assert (again.status, again.json["status"]) == (2, "error")


@pytest.mark.parametrize(
    ("flags", "kind", "settings"),
    [
        ({"strategy": "benders"}, "Benders", {}),
        ({"cuts": "single"}, "Benders", {"cuts": "single"}),
        ({"block": "week", "subsolver": "highs"}, "Benders", {"block": "week", "subsolver": "highs"}),
        ({"strategy": "monolithic"}, "Monolithic", {}),
        ({"strategy": "monolithic", "subsolver": "ipopt"}, "Monolithic", {"solver": "ipopt"}),
        (
            {"formulation": "power", "subsolver": "highs"},
            "Monolithic",
            {"formulation": "power", "solver": "highs"},
        ),
        ({"strategy": "collaborative", "subsolver": "highs"}, "Collaborative", {"subsolver": "highs"}),
    ],
)
def test_flags_choose_the_strategy(flags, kind, settings):
    assert options.choose_strategy(**flags) == getattr(hrps_pyomo, kind)(**settings)


def test_without_flags_the_choice_is_left_to_solve():
    assert options.choose_strategy() is None


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("site.toml --strategy monolithic --block day", "--block does not apply"),
        ("site.toml --strategy collaborative --block day", "--block does not apply"),
        ("site.toml --formulation power --block day", "which --formulation implies"),
        ("site.toml --strategy benders --formulation energy", "--formulation does not apply"),
        ("site.toml --strategy monolithic --subsolver kernel", "--subsolver kernel does not apply"),
        ("site.toml --strategy monolithic --workers 2", "--workers does not apply"),
        ("site.toml --subsolver no_such_solver", "no_such_solver"),
        ("site.toml --strategy monolithic --cuts single", "--cuts does not apply"),
        ("site.toml --strategy simplex", "simplex"),
        ("site.toml --workers 0", "--workers"),
        ("site.toml --time-limit -1", "--time-limit"),
        ("site.toml --time-limit nan", "--time-limit"),
        ("site.toml --time-limit soon", "--time-limit"),
        ("site.toml --set storage", "storage"),
        ("site.toml --set storage.cost_per_kwhh=1", "cost_per_kwh"),
        ("site.toml --out site.toml", "Cannot write to site.toml"),
        ("site.toml --out site.toml/below", "Cannot write to site.toml/below"),
        ("site.toml --out=", "--out"),
        ("site.toml --out mine", "would overwrite dispatch.csv"),
        ("site.toml --blok day", "--block"),
        ("site.toml other.toml", "other.toml"),
        ("[red]absent[/red].toml", "[red]absent[/red].toml"),
        ("mine", "mine"),
    ],
)
def test_bad_input_is_one_message_before_any_solving(hrps, folder, instead_of_solving, words, named):
    (folder / "mine").mkdir()
    (folder / "mine/dispatch.csv").touch()
    instead_of_solving(None)
    plain, as_json = hrps("solve", *words.split()), hrps("solve", "--json", *words.split())
    assert (plain.status, plain.out, as_json.status) == (2, "", 2)
    assert plain.err == as_json.err == f"Error: {as_json.json['error']}\n"
    assert as_json.json["status"] == "error"
    assert named in plain.err


@pytest.mark.parametrize(
    ("settings", "status", "named"),
    [
        (["grid.import_limit_kw=500"], "infeasible", "import_limit_kw"),
        (
            ["grid.sell_price=0.09", "pv={irradiance=500, efficiency=0.2, cost_per_m2=1}"],
            "unbounded",
            "max_area_m2",
        ),
    ],
)
def test_no_optimum_exits_3(hrps, folder, settings, status, named):
    run = hrps("solve", "site.toml", "--json", "--out", "out", *(f"--set={each}" for each in settings))
    assert (run.status, run.json["status"]) == (3, status)
    assert named in run.json["error"]
    assert not (folder / "out").exists()


def test_a_time_limit_exits_4_and_still_writes_a_design(hrps):
    run = hrps("solve", "site.toml", "--time-limit", "1e-9", "--json", "--out", "out")
    assert (run.status, run.json["status"]) == (4, "limit")
    assert hrps_pyomo.read_result("out").total_cost > OPTIMUM


def test_ctrl_c_during_a_solve_keeps_the_best_design(hrps, monkeypatch):
    def interrupt_in_round_two(line):
        if line.split()[:1] == ["2"]:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(solve, "on_terminal", lambda: True)
    monkeypatch.setattr("hrps_pyomo.cli.solve.tell", interrupt_in_round_two)
    run = hrps("solve", "site.toml", "--out", "out")
    assert run.status == 4
    assert "stopped at a limit" in run.out
    assert hrps_pyomo.read_result("out").iterations == 2


@pytest.mark.parametrize("wrapped", [False, True])
def test_ctrl_c_before_a_solve_is_quiet(hrps, monkeypatch, wrapped):
    def interrupt(*arguments):
        if wrapped:
            raise ImportError("initialization failed") from KeyboardInterrupt()
        raise KeyboardInterrupt

    monkeypatch.setattr(options, "load_scenario", interrupt)
    assert hrps("solve") == (130, "", "")
    assert hrps("solve", "--json").json == {"status": "error", "error": "Interrupted."}


def test_progress_is_a_table_of_both_bounds_on_a_terminal(hrps, monkeypatch, instead_of_solving):
    def two_rounds(scenario, strategy, callback, **options):
        import numba

        numba.njit(lambda: 1)()
        callback(Round(1, None, 2000.0, hrps_pyomo.Design(), 0.25))
        callback(Round(2, 1200.0, 1500.0, hrps_pyomo.Design(), 0.5))
        return result_of(site())

    instead_of_solving(two_rounds)
    monkeypatch.setattr(solve, "on_terminal", lambda: True)
    run = hrps("solve", "site.toml", "--json")
    _, compiling, *table = run.err.strip().splitlines()
    assert "Compiling" in compiling
    assert len({len(line) for line in table}) == 1
    assert [line.split() for line in table[1:]] == [
        ["1", "-", "2,000.00", "-", "0.25"],
        ["2", "1,200.00", "1,500.00", "300.00", "0.50"],
    ]
    assert run.json["status"] == "converged"


def test_a_save_that_fails_after_the_solve_still_shows_the_answer(hrps, folder, instead_of_solving):
    def take_the_folder(*arguments, **options):
        (folder / "out").touch()
        return result_of(site())

    instead_of_solving(take_the_folder)
    run = hrps("solve", "site.toml", "--out", "out")
    assert run.status == 2
    assert "Total cost: 17,520,000" in run.err


def test_a_fault_of_ours_is_one_message_too(hrps, monkeypatch, instead_of_solving):
    instead_of_solving(lambda *arguments, **options: 1 / 0)
    run = hrps("solve", "site.toml", "--json")
    assert (run.status, run.json["status"]) == (1, "error")
    assert "ZeroDivisionError" in run.err
    assert "Traceback" not in run.err
    monkeypatch.setenv("HRPS_TRACEBACK", "1")
    assert "Traceback" in hrps("solve", "site.toml").err


def test_a_method_means_the_monolithic_model_on_highs():
    assert choose_strategy(method="interior") == hrps.Monolithic(method="interior")
    for flags in ({"strategy": "benders"}, {"block": "day"}, {"subsolver": "ipopt"}):
        with pytest.raises(hrps.InputError, match="--method"):
            choose_strategy(method="simplex", **flags)
