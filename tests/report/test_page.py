import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pytest

import hrps_pyomo as hrps
from hrps_pyomo.cli import main
from hrps_pyomo.report import first_page as decision
from hrps_pyomo.report import wording, write_report
from hrps_pyomo.report.advice import advise
from hrps_pyomo.report.chapters import chapters
from hrps_pyomo.report.parts import Parts
from tests.report.cases import HOSTILE, NAMES, solved


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        return [ElementTree.fromstring(base64.b64decode(each.split(",")[1])) for each in self.addresses]


def test_the_command_writes_one_self_contained_page_with_the_figures(tmp_path, capsys):
    result = solved("fortnight")
    result.save(tmp_path)
    assert main(["report", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"files": [str(tmp_path / "report.html")]}
    page = Page(tmp_path / "report.html")
    for expected in (
        f"{result.design.storage_energy_kwh:,.1f}",
        f"{result.total_cost:,.2f}",
        f"{result.baseline_cost:,.0f}",
        f"cheaper by more than {result.gap:.2f} EUR",
        "The study scales 14",
        "Discount rate3%",
        f"pyomo {result.versions['pyomo']}",
    ):
        assert expected in page.text
    assert len(page.pictures()) >= 8
    assert all(address.startswith("data:") for address in page.addresses)
    assert "url(" not in page.text and str(tmp_path) not in page.text
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("error::UserWarning")
def test_users_text_stays_text(tmp_path):
    result = solved("users' text")
    page = Page(write_report(result, tmp_path / "new" / "study.html"))
    assert page.text.count(HOSTILE) == 4  # the title, the heading, the subscribed power and its class
    assert "script" not in page.tags
    assert result.warnings and all(warning in page.text for warning in result.warnings)
    assert "Cost over 20 years ($^<b>$)" in page.pictures()[0].itertext()


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("no lower bound", "a cheaper design may exist", "Proven"),
        ("no rounds", "Stopped early", "The cheapest design"),
        ("no baseline", "the site could not run", "less than building nothing"),
        ("one step, no load", "builds nothing", "The storage, day by day"),
    ],
)
def test_the_page_claims_no_more_than_is_known(tmp_path, name, said, unsaid):
    text = Page(write_report(solved(name), tmp_path)).text
    assert said in text and unsaid not in text


@pytest.mark.parametrize("name", NAMES)
def test_no_figure_is_shown_as_none_or_nan(name):
    result = solved(name)
    advice = advise(result, Parts())
    tables = [
        decision.at_a_glance(advice),
        *(each for chapter in chapters(advice, Parts()) for each in chapter.tables),
    ]
    rows = [row for table in tables for row in table.rows] + decision.cards(advice)
    words = " ".join([*advice.reasons, *(str(cell) for row in rows for cell in row)])
    assert not {"None", "nan", "inf"} & set(words.replace("%", " ").split())


def test_a_dearer_design_is_not_called_a_saving():
    result = hrps.solve(
        solved("three years").scenario.replace({"time.days": 1, "storage.min_energy_kwh": 1e6})
    )
    assert wording.verdict(result).endswith("more than building nothing.")
    advice = advise(result, Parts())
    assert advice.headline == "Build nothing, if the choice is open."
    assert decision.cards(advice)[-1][0] == "Building would lose"


def test_only_an_older_report_is_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr("hrps_pyomo.report.page.pictures", lambda *_: {})
    result = solved("nothing to build")
    file = write_report(result, tmp_path)
    first = file.read_bytes()
    assert write_report(result, file).read_bytes() == first

    for mine in (first.replace(b"<main>", b"<main>My own notes"), b"<p>My own notes</p>"):
        file.write_bytes(mine)
        with pytest.raises(hrps.InputError, match="would overwrite"):
            write_report(result, tmp_path)
        assert file.read_bytes() == mine


def test_a_folder_without_a_result_is_bad_input(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "There is no result in" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
