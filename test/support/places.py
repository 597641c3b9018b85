"""Where the tests find the project's files, and the names that have been released."""

from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config"
DATA = ROOT / "test" / "data"
XSENS_STAND_IN = Path(__file__).with_name("xsens_stand_in.py")
RELEASED = yaml.safe_load((DATA / "released_names.yaml").read_text())


def missing(names, present):
    return set(names.split()) - set(present)
