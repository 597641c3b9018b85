"""Strict reading of YAML that people type: every error names the file, the key and the cure.

All scalars are read as text and converted by the key that they belong to. YAML's own guesses turn
1e-5 into a string and the device id 03782E10 into a number.
"""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from imu_array_ros.core.types import Array
from imu_array_ros.errors import ImuArrayError, suggestion
from imu_array_ros.files.text import open_text

LARGEST_FILE = 1_000_000
DEEPEST = 12
MOST_VALUES = 100_000
_NULLS = ("", "~", "null", "Null", "NULL")


class Quoted(str):
    """A scalar that was written in quotes, and so is meant as text."""


class _BoundedLoader(yaml.BaseLoader):
    """Gives up while it parses: a megabyte of commas or brackets would take a minute."""

    _tokens = 0

    def fetch_more_tokens(self) -> None:
        self._tokens += 1
        if self._tokens > 2 * MOST_VALUES or self.flow_level > DEEPEST:
            raise RecursionError
        super().fetch_more_tokens()


class Entry:
    """A value in a YAML file, which knows where it stands."""

    def __init__(self, value: Any, path: Path, where: str = "") -> None:
        self.value, self.path, self.where = value, path, where

    def error(self, problem: str) -> ImuArrayError:
        return ImuArrayError(f"{self.path}: {self.where or 'the file'} {problem}")

    def mapping(self, known: Iterable[str] | None = None) -> dict[str, "Entry"]:
        """Return the entries below. With `known`, keys match in any case, and others are errors."""
        if not isinstance(self.value, dict | None):
            raise self.error("must hold 'key: value' lines. Check the colons and the indentation.")
        names = None if known is None else {name.lower(): name for name in known}
        result: dict[str, Entry] = {}
        for key, value in (self.value or {}).items():
            if names is not None and key.lower() not in names:
                raise self.error(f"has the unknown key '{key}'. {suggestion(key, names.values())}")
            name = key if names is None else names[key.lower()]
            if name in result:
                raise self.error(f"has the key '{name}' twice. Remove one.")
            result[name] = Entry(value, self.path, f"{self.where}.{name[:200]}".lstrip("."))
        return result

    def items(self) -> list["Entry"]:
        if not isinstance(self.value, list):
            raise self.error("must be a list. Start each item with '- '.")
        return [Entry(v, self.path, f"{self.where}[{i}]") for i, v in enumerate(self.value)]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error("must be a single value. Give one.")
        return str(self.value)

    def number(self, positive: bool = False) -> float:
        text = self.text().replace("\N{MINUS SIGN}", "-")
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or (positive and number <= 0):
            kind = "a number above zero" if positive else "a finite number"
            raise self.error(f"is '{text[:40]}'. Give {kind}, in SI units.")
        return number

    def array(self, *shape: int) -> Array:
        if not isinstance(self.value, list) or len(self.value) != shape[0]:
            what = f"rows of {shape[1]} numbers" if len(shape) > 1 else "numbers"
            raise self.error(
                f"must be a list of {shape[0]} {what}. Use brackets, commas and decimal points."
            )
        return np.array([e.array(*shape[1:]) if shape[1:] else e.number() for e in self.items()])

    def guessed(self) -> Any:
        """Return the value with the types that ROS would give it."""
        if isinstance(self.value, list):
            return [item.guessed() for item in self.items()]
        if isinstance(self.value, dict):
            return {key: entry.guessed() for key, entry in self.mapping().items()}
        if self.value is None or isinstance(self.value, Quoted):
            return str(self.value or "")
        if self.value.lower() in ("true", "false", "yes", "no", "on", "off"):
            return self.value.lower() in ("true", "yes", "on")
        for kind in (int, float):
            try:
                return kind(self.value)
            except ValueError:
                pass
        return self.value


def read_yaml(path: Path) -> Entry:
    with open_text(path) as stream:
        text = stream.read(LARGEST_FILE + 1)
    if len(text) > LARGEST_FILE:
        raise ImuArrayError(f"{path} is over the limit of 1 MB for a YAML file. Check the path.")
    return parse_yaml(text, path)


def parse_yaml(text: str, path: Path) -> Entry:
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    text = "\n".join(line.rstrip(" \t") for line in re.sub(r"\A%YAML:.*", "", text).split("\n"))
    values = characters = 0

    def convert(node: yaml.Node | None, depth: int) -> Any:
        nonlocal values, characters
        values += 1
        if isinstance(node, yaml.ScalarNode):
            characters += len(node.value)
        elif isinstance(node, yaml.MappingNode):
            characters += sum(len(key.value) for key, _ in node.value)
        # Aliases can make a small file a huge value.
        if depth > DEEPEST or values > MOST_VALUES or characters > 4 * LARGEST_FILE:
            raise RecursionError
        if isinstance(node, yaml.MappingNode):
            result: dict[str, Any] = {}
            merged: dict[str, Any] = {}
            for key, value in node.value:
                name = key.value if isinstance(key, yaml.ScalarNode) else "?"
                if name in result:
                    line = key.start_mark.line + 1
                    raise ImuArrayError(
                        f"{path}, line {line}: '{name}' is given twice. Remove one."
                    )
                result[name] = convert(value, depth + 1)
                if name == "<<" and isinstance(result[name], dict):
                    merged.update(result.pop(name))
            return {**merged, **result}
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.ScalarNode) and node.style:
            return Quoted(node.value)
        return None if node is None or node.value in _NULLS else node.value

    try:
        return Entry(convert(yaml.compose(text, Loader=_BoundedLoader), 0), path)
    except RecursionError:
        raise ImuArrayError(
            f"{path} nests or repeats too much: the limits are {DEEPEST} levels and"
            f" {MOST_VALUES:,} values. Check the path."
        ) from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:  # the last two: a wrong escape
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or "it is not text"
        raise ImuArrayError(
            f"{path}{line}: not valid YAML: {problem}. Indent with spaces, and close every bracket."
        ) from None
