import os
import shutil
from pathlib import Path

import pytest

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
NAME = "=<img src=x onerror=alert(1)>&$x_$"


@pytest.mark.slow
@pytest.mark.skipif(not (BROWSER and shutil.which("chromedriver")), reason="needs Chromium and its driver")
def test_the_report_stands_alone_sorts_and_keeps_names_as_text(cli, trained_run):
    from selenium import webdriver

    shutil.copytree(trained_run, NAME)
    cli(
        "bench",
        "--policy",
        NAME,
        "--policy",
        "luts",
        "--policy",
        "random",
        "--episodes",
        30,
        "--workers",
        1,
        "--out",
        "out",
    )
    assert f"'{NAME}" in Path("out/results.csv").read_text()
    page = Path(shutil.move("out/report.html", "alone.html")).resolve()
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    flags = "headless disable-gpu disable-quic no-first-run disable-sync"
    flags += " disable-background-networking disable-component-update"
    for flag in flags.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.get(page.as_uri())
        table = browser.find_element("tag name", "table")

        def policies_sorted_by(heading):
            table.find_element("xpath", f".//button[text()='{heading}']").click()
            return [cell.text for cell in table.find_elements("css selector", "td:first-child")]

        assert policies_sorted_by("cost") == [NAME, "luts", "random"]
        assert policies_sorted_by("cost") == ["random", "luts", NAME]
        assert NAME in browser.find_element("id", "command").text
        assert (
            browser.execute_script("return [...document.images].map(i => i.naturalWidth > 0)") == [True] * 6
        )
        assert browser.find_element("id", "findings").text.startswith(
            f"On basement, ack: {NAME} has the lowest"
        )
        headings = {
            button.get_attribute("textContent") for button in browser.find_elements("tag name", "button")
        }
        defined = " ".join(term.text for term in browser.find_elements("tag name", "dt"))
        assert [heading for heading in headings if heading not in defined] == []
        assert " reference " in table.text.replace("\n", " ")
        for width in (1400, 380):
            screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
        assert browser.get_log("browser") == []
