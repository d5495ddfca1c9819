import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    assert shutil.which("chromium"), "the tests need Chromium; run: sh tests/install_tools.sh"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.problems = []
        page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("dialog", lambda dialog: page.problems.append(dialog.message))
        yield page


def unfold(page):
    """Open a book's folded charts and tables. They stay open from book to book."""
    for title in ("More charts", "Models, alerts and tables"):
        if page.locator("details", has_text=title).get_attribute("open") is None:
            page.get_by_text(title, exact=True).click()
