import shutil
from pathlib import Path

import pytest
from browser import HOSTILE_NAME as NAME
from browser import needs_browser, opened


@pytest.mark.slow
@needs_browser
def test_the_report_stands_alone_sorts_and_keeps_names_as_text(cli, trained_run):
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
    with opened(page) as browser:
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
