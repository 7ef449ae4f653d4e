"""Converts between YAML or JSON text and plain data, and finds the line of a value for error messages.

PyYAML parses; the values are built here from its events. That is several times faster than its
constructors, enforces the limits before memory is spent, detects repeated keys, and leaves names as typed.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml
from yaml import AliasEvent, CollectionEndEvent, CollectionStartEvent, MappingStartEvent, ScalarEvent

from ddnd._model import limits
from ddnd._model.errors import InputError, KeyPath, quoted
from ddnd._model.fields import DECIMAL, keyword, normalised_text

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)

_TEXT_KEYS = {"name", "from", "to", "agent", "line", "link", "links", "id", "file", "column", "first_time"}
_TEXT_KEYS |= {"carrier", "carriers", "input", "start"}
"""Keys whose values are names, even `no`, `007` or `1.10`."""
_WORDS: dict[str, Any] = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS |= {word: float(word.replace(".", "")) for word in (".nan", ".inf", "+.inf", "-.inf")}
_GROUPED = re.compile(r"[-+]?[0-9]+(_[0-9]+)+(\.[0-9]*)?")
_MERGE = "<<"


@dataclass(frozen=True, slots=True)
class Document:
    """A parsed file: its name for messages, its text and its data."""

    source: str
    text: str
    data: Any

    def locate(self, path: KeyPath) -> str:
        """The file and the line of a value, or of the innermost collection that would hold it."""
        try:
            node: Any = yaml.compose(self.text, _Parser)
        except yaml.YAMLError:
            return self.source
        line = None
        for step in path:
            if isinstance(node, yaml.MappingNode):
                entries = _entries(node, str(step))
            elif isinstance(node, yaml.SequenceNode) and isinstance(step, int):
                entries = [(item, item) for item in node.value[step:]]
            else:
                break
            if not entries:
                break
            line, node = entries[0][0].start_mark.line + 1, entries[0][1]
        return self.source if line is None else f"{self.source}, line {line}"


def _entries(mapping: yaml.MappingNode, key: str) -> list[Any]:
    """The entries with this key. An exact match is preferred to one that differs in spelling."""
    for normalise in str, normalised_text, keyword:
        if entries := [pair for pair in mapping.value if normalise(pair[0].value) == normalise(key)]:
            return entries
    return []


def parse_document(text: str, source: str) -> Document:
    """Parse one document. Keys are always text, and `1e-5` is a number."""
    text = _repair(text)
    try:
        return Document(source, text, _Builder(yaml.parse(text, _Parser)).document())
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(error, text, source)) from None
    except yaml.reader.ReaderError as error:
        character = chr(error.character) if isinstance(error.character, int) else "?"
        line = text.count("\n", 0, max(text.find(character), 0)) + 1
        raise InputError(f"{source}, line {line}: {character!r} is not allowed in YAML. Remove it.") from None


def _repair(text: str) -> str:
    """Replace characters that other programs write and YAML forbids, where their meaning is unambiguous."""
    text = text.replace("\u00a0", " ").replace("\f", "")
    if "\t" in text:
        text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text)
    if text.lstrip().startswith("{"):  # JSON writes an emoji as two escapes, which YAML refuses.
        pair = r"(?<!\\)\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}"
        text = re.sub(pair, lambda match: json.loads(f'"{match[0]}"'), text)
    return text


class _BuildError(yaml.MarkedYAMLError):
    """An error that `_Builder` found, whose message is already written for the user."""

    def __init__(self, message: str, event: Any) -> None:
        super().__init__(problem=message, problem_mark=event.start_mark)


def _explain(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    place = f"{source}, line {line + 1}"
    if isinstance(error, _BuildError):
        return f"{place}: {error.problem}"
    if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
        return f"{place}: the line is indented with a tab, which YAML forbids. Use spaces."
    context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    fix = "Check the indentation, brackets and quotes, and quote names that hold punctuation."
    return f"{place}: this is not valid YAML: {error.problem}{context}. {fix}"


class _Builder:
    """Builds plain data from the parser's events."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliased = 0

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0, False)
                if data is not None and value is not None:
                    raise _BuildError("a second document starts here. Remove the `---` above it.", event)
                data = data if value is None else value
        return data

    def _value(self, event: Any, depth: int, as_text: bool) -> Any:
        if isinstance(event, AliasEvent):
            return self._alias(event)
        before = self._values
        self._values += 1
        if event.tag and event.tag.rpartition(":")[2] not in ("str", "int", "float", "map", "seq"):
            raise _BuildError(f"the tag {quoted(event.tag)} is not supported. Remove it, or quote the text.", event)
        if isinstance(event, ScalarEvent):
            value = _scalar(event, as_text)
        elif depth >= limits.NESTING:
            raise _BuildError(f"values are nested too deeply. Keep within {limits.NESTING} levels.", event)
        elif isinstance(event, MappingStartEvent):
            value = self._mapping(depth + 1)
        else:
            value = []
            while not isinstance(item := next(self._events), CollectionEndEvent):
                value.append(self._value(item, depth + 1, as_text))
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise _BuildError(f"*{event.anchor} refers to nothing. Complete &{event.anchor} before using it.", event)
        value, size = self._anchors[event.anchor]
        self._values += size
        self._aliased += size
        if self._aliased > limits.ALIASED_VALUES:
            raise _BuildError(f"aliases repeat too much. Keep within {limits.ALIASED_VALUES:,} repeated values.", event)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        lines: dict[str, int] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self._events), CollectionEndEvent):
            if isinstance(event, CollectionStartEvent | AliasEvent):
                raise _BuildError("a key must be plain text. Put it in quotes.", event)
            key = event.value
            if key in lines:
                raise _BuildError(
                    f"the key {quoted(key)} is repeated from line {lines[key]}. Remove or rename one.", event
                )
            lines[key] = event.start_mark.line + 1
            value = self._value(next(self._events), depth, key.strip().lower() in _TEXT_KEYS)
            if key != _MERGE or event.style:
                entries[key] = value
                continue
            for parent in value if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise _BuildError("`<<` merges only `key: value` entries. Give it an alias of some.", event)
                inherited = parent | inherited
        return inherited | entries if inherited else entries


def _scalar(event: Any, as_text: bool) -> Any:
    text = event.value
    if event.style or (event.tag or "").endswith("str"):
        return text
    if as_text:
        return None if text in ("", "~", "null") else text
    if DECIMAL.fullmatch(text) or _GROUPED.fullmatch(text):
        return int(text) if len(text) < 19 and text.lstrip("+-").isdigit() else float(text)
    return _WORDS.get(text.lower(), text)


class _Writer(_Dumper):  # type: ignore[misc,valid-type]
    def ignore_aliases(self, data: object) -> bool:
        return True


# YAML 1.1 takes `1e5` for text and would write it bare, but here that is a number.
_Writer.add_implicit_resolver("tag:yaml.org,2002:float", re.compile(f"(?:{DECIMAL.pattern})$"), list("-+.0123456789"))


def write_document(data: object) -> str:
    """YAML that `parse_document` reads back as the same data, with the innermost collections on one line."""
    text: str = yaml.dump(data, Dumper=_Writer, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)
    return text
