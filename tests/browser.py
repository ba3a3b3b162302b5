"""A real browser for the tests of pages."""

import contextlib
import os
import shutil

import pytest

PHONE = 375


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(
            None,
            map(shutil.which, [os.environ.get("TDMASIM_BROWSER", "chromium"), "chromium-browser", "google-chrome"]),
        ),
        None,
    )
    if path is None:
        assert not os.environ.get("CI"), "CI must install a browser"
        pytest.skip("no Chromium on PATH or in TDMASIM_BROWSER, so the pages were not tested in a browser")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@contextlib.contextmanager
def opened(browser, folder, width=PHONE):
    """Checks that the page stands alone, fits and raises no error."""
    page, trouble, address = (
        browser.new_page(viewport={"width": width, "height": 800}),
        [],
        (folder / "report.html").as_uri(),
    )
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on(
        "request",
        lambda request: request.url == address or request.url.startswith("data:") or trouble.append(request.url),
    )
    page.goto(address)
    yield page
    assert page.evaluate("document.images.length > 0 && [...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == []
    page.close()
