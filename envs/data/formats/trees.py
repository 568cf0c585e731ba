"""Parsing JSON, JSON lines and XML to nested dicts and lists, within limits of size and depth."""

import json
import re
from collections.abc import Iterator
from xml.parsers import expat

import xmltodict

from swapgym.envs.errors import DataError

from .delimited import check_size

MAX_BYTES = 100_000_000  # of text; the parsed tree takes ten times as much
MAX_DEPTH = 32

JSON_START = re.compile(rb'\s*(\{\s*["}]|\[\s*([\[{"\]]|-?[\d.]+\s*[,\]]))')
XML_START = re.compile(rb"\s*<([?!]|[A-Za-z_][\w:.-]*(\s[^<>]*)?>\s*<)")
_BETWEEN_DOCUMENTS = re.compile(r"[\s,]*")

Keys = tuple[str, ...]


def _too_deep() -> DataError:
    return DataError(f"it is nested deeper than the limit of {MAX_DEPTH} levels")


def _check_depth(tree: object) -> None:
    level = [tree]
    for _ in range(MAX_DEPTH + 1):
        level = [
            child
            for node in level
            for child in (node.values() if isinstance(node, dict) else node if isinstance(node, list) else ())
            if isinstance(child, dict | list)
        ]
    if level:
        raise _too_deep()


def json_tree(data: bytes) -> object:
    """Parse JSON. Several documents in a row, as in JSON lines, give a list."""
    check_size(len(data), MAX_BYTES, "JSON")
    text, decoder = data.decode().strip(), json.JSONDecoder()
    documents, at = [], 0
    try:
        while at < len(text):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            at = between.end() if (between := _BETWEEN_DOCUMENTS.match(text, at)) else at
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise DataError(f"it is damaged or cut-off JSON: {error}") from None
    tree = documents if len(documents) > 1 else documents[0]
    _check_depth(tree)
    return tree


def _local_name(parents: list[object], key: str, value: object) -> tuple[str, object] | None:
    """The postprocessor for xmltodict that drops namespace prefixes and declarations."""
    return None if key.startswith(("xmlns", "xsi:")) else (key.rpartition(":")[2], value)


def _children(node: object, path: Keys) -> Iterator[tuple[dict[str, object], str, Keys]]:
    """Every element, as its parent, its tag and its path."""
    for element in node if isinstance(node, list) else [node]:
        if isinstance(element, dict):
            for tag, child in element.items():
                if isinstance(child, dict | list):
                    yield element, tag, (*path, tag)
                    yield from _children(child, (*path, tag))


def _check_xml(text: str) -> None:
    """Refuse XML that is damaged, too deep or declares entities, in a first pass that builds nothing.

    Expat fetches external files only through handlers, and it is given none.
    """
    parser, open_tags = expat.ParserCreate(), []

    def opened(tag: str, attributes: object) -> None:
        open_tags.append(tag)
        if len(open_tags) > MAX_DEPTH:
            raise _too_deep()

    def refuse_entity(*declaration: object) -> None:
        raise DataError("it is XML that declares entities or default attributes, which are never expanded")

    parser.StartElementHandler, parser.EndElementHandler = opened, lambda tag: open_tags.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = refuse_entity
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise DataError(f"it is damaged or cut-off XML: {error}") from None


def xml_tree(data: bytes) -> object:
    """Parse XML to the content of its root element. Attributes and child elements both become keys."""
    check_size(len(data), MAX_BYTES, "XML")
    _check_xml(text := data.decode().strip())
    tree = xmltodict.parse(text, attr_prefix="", postprocessor=_local_name)  # type: ignore[arg-type]
    # A tag that repeats under one parent is a list under every parent, even where it stands alone.
    repeated = {path for parent, tag, path in _children(tree, ()) if isinstance(parent[tag], list)}
    for parent, tag, path in _children(tree, ()):
        if path in repeated and isinstance(parent[tag], dict):
            parent[tag] = [parent[tag]]
    return next(iter(tree.values()))
