"""The manual's offline commands and its Python example run, and its links lead somewhere."""

import re
import shlex

import pytest
from places import ROOT

from imu_array_ros.files.calibration_file import KEYS, read_calibration

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.long
@pytest.mark.parametrize("name", ["calibration", "commands", "navigation"])
def test_the_commands_of_a_page_run(name, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / f"{name}.md"
    lines = [line for block in blocks(page, "bash") for line in block.splitlines()]
    assert lines
    for line in lines:
        if "--from-kalibr" not in line:  # that takes a file of the reader's own
            assert command(*shlex.split(line, comments=True)[1:])
    if examples := blocks(page, "python"):
        exec("".join(examples), names := {})
        assert len(names["fused"].stamps) == 60 * 120
        assert names["path"].stamps[-1] == names["attitude"].stamps[-1] == names["fused"].stamps[-1]


def test_the_calibration_page_has_every_key_and_a_file_that_loads(tmp_path):
    page = ROOT / "docs" / "calibration.md"
    assert [key for key in KEYS if f"`{key}`" not in page.read_text()] == []
    (tmp_path / "typed.yaml").write_text(blocks(page, "yaml")[0])
    assert read_calibration(tmp_path / "typed.yaml")["/imu_1/data"].has_pose


def test_links_lead_to_a_file_and_a_heading():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.is_file(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall("^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor.replace("-", " ") in headings, f"{page.name}: {file}#{anchor}"
