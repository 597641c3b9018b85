"""docs/troubleshooting.md has a row for every finding code in the source, and for no other."""

import ast
import re

from places import ROOT

from imu_array_ros.core import frame_pitch
from imu_array_ros.core.fusion.health import findings
from imu_array_ros.core.magnetic import status
from imu_array_ros.core.navigation.fixes.reception import FixFault
from imu_array_ros.core.navigation.wheels.faults import Fault
from imu_array_ros.core.types import TRIAD_NAMES
from imu_array_ros.pipeline.inputs import KINDS
from imu_array_ros.recordings.text.sensor import _PROBLEMS


def code_expressions(node):
    """Yield what this piece of syntax uses as a code, in each of the ways that the source has."""
    match node:
        case ast.Call(
            func=ast.Name(id="Finding") | ast.Attribute(attr="warn"), args=[_, code, _, *_]
        ):
            yield code
        case ast.keyword(arg="warning" | "code", value=code):
            yield code
        case ast.Assign(targets=[ast.Subscript(value=ast.Name(id="warnings"), slice=code)]):
            yield code
        case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Tuple(elts=values)):
            pairs = zip(names, values, strict=False)
            yield from (value for name, value in pairs if getattr(name, "id", "") == "code")
        case ast.FunctionDef(name="_problem" | "of_break"):  # these hold (code, message) pairs
            yield from (pair.elts[0] for pair in ast.walk(node) if isinstance(pair, ast.Tuple))


def codes_of(expression):
    match expression:
        case ast.Constant(value=str(code)) if code:
            return [code]
        case ast.JoinedStr(values=[ast.Constant(value=code), *_]) if code.endswith(" "):
            return [code.strip()]  # a file's or a topic's name follows
        case ast.JoinedStr(values=[ast.FormattedValue(), ast.Constant(value=ending)]):
            return [name + ending for name in TRIAD_NAMES]
    return []


def codes_in_the_source():
    codes = {*findings.SETUP, *findings.NOTICES, frame_pitch.CODE}
    codes |= {f"{name}_{state}" for name in TRIAD_NAMES for state in findings.OF_TRIAD}
    codes -= {"accelerometer_dead_axis"}  # only gyros are searched for one
    codes |= {each.value for each in (*Fault, *FixFault, *status.FAULTS)}
    codes |= {each.value for each, message in status.MISSING.items() if message}
    codes |= {kind.parameter for kind in KINDS if kind.is_dispensable}
    codes |= {kind.frame_parameter for kind in KINDS if kind.frame_parameter}
    codes |= {f"rows_{problem}" for problem in _PROBLEMS}
    for file in (ROOT / "imu_array_ros").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            codes.update(code for each in code_expressions(node) for code in codes_of(each))
    return codes


def test_every_code_has_its_cure():
    page = (ROOT / "docs" / "troubleshooting.md").read_text()
    tables = page[page.index("## Findings about") :]
    rows = [line.strip("| ").split(" | ") for line in re.findall(r"^\| `.*", tables, re.MULTILINE)]
    listed = [code for row in rows for code in re.findall(r"`(\w+)`", row[0])]
    assert sorted(listed) == sorted(codes_in_the_source())
    assert all(len(row) >= 3 and row[-1].endswith(".") for row in rows)
