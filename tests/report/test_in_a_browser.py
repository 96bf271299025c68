"""The report in Chromium, where there is one on the PATH."""

import io
import shutil
from dataclasses import replace

import pytest

import hrps_pyomo as hrps
from hrps_pyomo.report import write_report
from tests.report.cases import HOSTILE, solved, spiky

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=QUIET)


def printed_pages(page):
    reader = pytest.importorskip("pypdf").PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True)))
    assert [round(float(side) / 72 * 25.4) for side in reader.pages[0].mediabox[2:]] == [210, 297]
    return ["".join(each.extract_text().replace("ﬁ", "fi").split()) for each in reader.pages[:2]]


def test_a_crowded_study_fits_a_phone_and_its_first_page_stands_alone(browser, tmp_path):
    classes = [
        {
            "name": f"{k} {HOSTILE}",
            "power_price_per_kw_year": 1,
            "hours": [f"{4 * k:02}:00-{4 * k + 4:02}:00"],
        }
        for k in range(6)
    ]
    futures = [{"name": "x" * 120}, {"name": HOSTILE, "set": {"grid.buy_price": 0.09}}]
    changes = {"name": HOSTILE * 6, "grid.subscription": {"overrun": "forbidden", "classes": classes}}
    result = hrps.solve(spiky().replace(changes | {"futures": futures, "economics.years": 25}))
    found = hrps.study(replace(result, warnings=tuple(f"{k} {HOSTILE * 4}" for k in range(9))), tmp_path)

    page, events = browser.new_page(viewport={"width": 360, "height": 740}), []
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    for kind in ("dialog", "console", "pageerror"):
        page.on(kind, lambda event: events.append(event))
    page.goto(found.report.as_uri())
    assert events == [found.report.as_uri()]
    assert page.locator("h1").text_content() == HOSTILE * 6 and not page.locator("script").count()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") >= 12

    first, second = printed_pages(page)
    for words in (
        found.advice.split(". ")[0],
        "Investment",
        "Saving (NPV, EUR)",
        "Bound, with foresight",
        "The runner-up",
        "Lowest saving in 2 futures",
        "warnings at the end",
        page.locator("header p.remark").last.text_content().strip()[-40:],  # its last words
    ):
        assert "".join(words.split()) in first
    assert second.startswith("Whythischoice?")


def test_a_result_alone_says_on_its_first_page_what_is_missing(browser, tmp_path):
    page = browser.new_page()
    page.goto(write_report(solved("nothing to build"), tmp_path).as_uri())
    assert "Missingfromthisreport:replay,resize,rangesandsensitivities" in printed_pages(page)[0]
