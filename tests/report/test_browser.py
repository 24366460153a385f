"""The report in a real browser."""

import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright

import ewsim as api
from ewsim import Region

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="needs a browser: apt install chromium"),
]
LABEL = '</script><script>document.title="run"</script>"><img src=x>'


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    methods = ["ls", "dml", lambda data, rng: Region(9, 8, 10, label=LABEL)]
    api.run(study="table_1", reading="stated", methods=methods, reps=30, jobs=1, out=folder)
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)

        def visit(width=1280, height=800, **options):
            page = browser.new_page(viewport={"width": width, "height": height}, **options)
            seen = SimpleNamespace(page=page, requests=[], errors=[])
            page.on("request", lambda request: seen.requests.append(request.url))
            page.on("console", lambda message: seen.errors.append(message.text))
            page.on("pageerror", lambda error: seen.errors.append(error))
            page.goto((folder / "report.html").as_uri())
            return seen

        yield visit
        browser.close()


def test_the_filters_and_the_readout(visit):
    seen = visit()
    page = seen.page
    marks, values = (
        page.locator(".ranking tbody i:visible"),
        page.locator(".cells tbody td:visible"),
    )
    assert (marks.count(), values.count()) == (3 * 8, 2 * 3 * 8)
    page.get_by_label("ρ", exact=True).select_option(label="0.8")
    page.get_by_label("s", exact=True).select_option(label="15")
    page.get_by_text("Methods", exact=True).click()
    page.get_by_label("DML", exact=True).uncheck()
    assert (marks.count(), values.count()) == (2 * 2, 2 * 2 * 2)
    expect(page.locator("#filtered")).to_be_visible()
    marks.last.hover()
    expect(page.locator("#readout")).to_contain_text(
        "LS at SNR_X = 1000, ρ = 0.8, s = 15: coverage"
    )
    page.locator("a.differs:visible").first.click()
    expect(page.locator("dt:target")).to_be_in_viewport()
    assert seen.errors == []
    assert [url for url in seen.requests if not url.startswith("data:")] == [
        page.url.partition("#")[0]
    ]


def test_a_label_stays_text(visit):
    page = visit().page
    page.locator(".ranking tr", has_text="script").locator("i").first.hover()
    expect(page.locator("#readout")).to_contain_text(LABEL)
    assert LABEL in page.locator(".ranking").inner_text()
    assert page.title() == "ewsim report: table_1"
    assert (page.locator("script").count(), page.locator("img[src=x]").count()) == (1, 0)
    assert page.locator("td.under").count() >= 8


def test_the_first_screen_answers_without_javascript(visit):
    page = visit(java_script_enabled=False).page
    for selector in (".ranking", "aside"):
        box = page.locator(selector).bounding_box()
        assert box["y"] + box["height"] < 800
    assert page.locator("#filters").is_hidden()
    assert "coverage" in page.locator(".ranking tbody i").first.get_attribute("title")
    assert "Double machine learning" in page.locator("#terms").inner_text()


def test_on_a_phone(visit):
    page = visit(375, 700, has_touch=True).page
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    cut_off = """[...document.querySelectorAll("body *")].filter((each) =>
        each.getBoundingClientRect().right > 375 ||
        (each.clientWidth > 0 && each.scrollWidth > each.clientWidth + 1)
    ).map((each) => each.outerHTML.slice(0, 80))"""
    assert page.evaluate(cut_off) == []
    page.locator(".ranking tbody i").last.tap()
    expect(page.locator("#readout")).to_be_visible()
