"""Parses JSON and YAML into plain lists, dictionaries and scalars, and builds no other object."""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from msnmpc_ros.errors import InputError

_DEPTH_MAX = 40
_GROWTH_MAX = 10  # values per character; more can only come from aliases of aliases
_PARSER = getattr(yaml, 'CBaseLoader', yaml.BaseLoader)
_SPACE = re.compile(r'\s*')


def json_documents(text: str) -> list[Any]:
    """Return the one value of a JSON file, or those that follow each other in JSON Lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    documents, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            document, position = decoder.raw_decode(text, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f'line {error.lineno}: not valid JSON: {error.msg}') from error
    # An integer with too many digits raises ValueError.
    except (RecursionError, ValueError) as error:
        cause = 'nested too deeply' if isinstance(error, RecursionError) else error
        raise InputError(f'not usable JSON: {cause}') from error
    return documents


def yaml_documents(text: str) -> list[Any]:
    """Return the documents of a YAML file.

    Scalars stay text, because YAML 1.1 would read `y` as a boolean and `1e3` as a word.
    """
    # Text pasted from a web page brings no-break spaces, which look like indentation but are not.
    events = yaml.parse(text.replace('\u00a0', ' '), _PARSER)
    builder = _Builder(events, _GROWTH_MAX * len(text))
    try:
        starts = (event for event in events if isinstance(event, yaml.DocumentStartEvent))
        documents = [builder.value(next(events), 0) for _ in starts]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        raise InputError(f'line {line + 1}: not valid YAML: {error.problem}') from error
    except yaml.YAMLError as error:
        raise InputError(f'not valid YAML: {" ".join(str(error).split())}') from error
    return [document for document in documents if document != '']


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A key that is given twice would hide the points under the first."""
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f'{key[:50]!r} is given twice')
            seen.add(key)
    return mapping


class _Builder:
    """Builds values from the parser's events, and counts each alias at its full size."""

    def __init__(self, events: Iterator[Any], values_max: int) -> None:
        self._events, self._values_max, self._values = events, values_max, 0
        self._anchors: dict[str, tuple[Any, int]] = {}

    def value(self, event: Any, depth: int) -> Any:
        before = self._values
        self._values += 1
        if depth > _DEPTH_MAX:
            raise InputError(f'line {event.start_mark.line + 1}: nested too deeply')
        if isinstance(event, yaml.AliasEvent):
            value, size = self._anchors.get(event.anchor, (None, self._values_max))
            self._values += size
            if self._values > self._values_max:
                raise InputError(
                    f'line {event.start_mark.line + 1}: an alias is undefined, refers to itself '
                    'or multiplies the file; write the points out'
                )
            return value
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        else:
            value = []
            while not isinstance(inner := next(self._events), yaml.CollectionEndEvent):
                value.append(self.value(inner, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                value = self._mapping(value, event)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, items: list[Any], event: Any) -> dict[str, Any]:
        try:
            mapping = _without_repeats(list(zip(map(str, items[::2]), items[1::2], strict=True)))
        except InputError as error:
            raise InputError(f'line {event.start_mark.line + 1} on: {error}') from error
        merged = mapping.pop('<<', [])
        for base in merged if isinstance(merged, list) else [merged]:
            mapping = {**base, **mapping} if isinstance(base, dict) else mapping
        return mapping
