"""Reading XML in pieces, without entities and within limits. Tags and attributes lose their prefixes."""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import Reading, check_limit

DEEPEST_NESTING = 64
MOST_ELEMENTS = 20_000_000
_MOST_IN_A_PIECE = 100_000  # elements that are held at once
_BLOCK_BYTES = 2**20
_BEFORE_ROOT = lazy_pattern(r"\s*(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)", re.DOTALL)
_ROOT = lazy_pattern(r"\s*<(?:[\w.-]+:)?([\w.-]+)")


def root_tag(head: str) -> str | None:
    """Return the name of the first element in the text, or None if it does not start as XML."""
    place = 0
    while skipped := _BEFORE_ROOT.match(head, place):
        place = skipped.end()
    root = _ROOT.match(head, place)
    return root[1] if root else None


def read_elements(
    path: Path, reading: Reading, whole: Collection[str], opening: Collection[str] = ()
) -> Iterator[Element]:
    """Yield in order the elements named in `whole`, and those in `opening` with only their attributes."""
    check_limit("the size of an XML file in bytes", path.stat().st_size, reading.limits.xml_bytes)
    with path.open("rb") as file:
        first = file.read(_BLOCK_BYTES).lstrip(b" \t\r\n")  # Strava writes spaces before the declaration
        blocks = chain([first], iter(partial(file.read, _BLOCK_BYTES), b""))
        # An editor that saves as UTF-16 leaves the declaration as it was.
        is_wide = first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        yield from _parse(blocks, whole, opening, "UTF-16" if is_wide else None)


def check_xml(text: bytes) -> None:
    """Hold XML to the same rules before a library is given it."""
    for _ in _parse([text], (), ()):
        pass


def check_prolog(start: bytes) -> None:
    """Entities can be defined only before the first element, so that must come early and without them."""
    text = start.replace(b"\0", b"").decode("ascii", "ignore")
    if "<!DOCTYPE" in text:
        _refuse_doctype()
    if text.strip() and root_tag(text) is None:
        raise InputError("its XML is damaged: no element is near its start")


def _parse(
    blocks: Iterable[bytes], whole: Collection[str], opening: Collection[str], encoding: str | None = None
) -> Iterator[Element]:
    pieces = _Pieces(whole, opening)
    parser = expat.ParserCreate(encoding)
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler, parser.EndElementHandler = pieces.start, pieces.end
    parser.CharacterDataHandler = pieces.text
    for block in chain(blocks, [None]):
        try:
            parser.Parse(block or b"", block is None)
        except InputError:
            raise
        except expat.ExpatError as error:
            raise InputError(f"its XML is damaged or cut off at line {error.lineno}") from None
        except (LookupError, ValueError):
            raise InputError("its XML is in an encoding that is not read: save it as UTF-8") from None
        yield from pieces.finished
        pieces.finished.clear()


def _refuse_doctype(*declaration: object) -> None:
    raise InputError("its XML has a DOCTYPE, which can define entities, and those are not read: remove it")


class _Pieces:
    def __init__(self, whole: Collection[str], opening: Collection[str]) -> None:
        self.finished: list[Element] = []
        self._whole, self._opening = whole, opening
        self._builder: TreeBuilder | None = None
        self._depth = self._count = self._piece_depth = self._piece_start = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._count += 1
        check_limit("the nesting of its XML", self._depth, DEEPEST_NESTING)
        check_limit("the number of XML elements", self._count, MOST_ELEMENTS)
        tag = name.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if self._builder is None and tag in self._whole:
            self._builder, self._piece_depth, self._piece_start = TreeBuilder(), self._depth, self._count
        if self._builder is not None:
            check_limit(
                "the number of XML elements in a row", self._count - self._piece_start, _MOST_IN_A_PIECE
            )
            self._builder.start(tag, attributes)
        elif tag in self._opening:
            self.finished.append(Element(tag, attributes))

    def end(self, name: str) -> None:
        if self._builder is not None:
            element = self._builder.end(name.rpartition(":")[2])
            if self._depth == self._piece_depth:
                self.finished.append(element)
                self._builder = None
        self._depth -= 1

    def text(self, text: str) -> None:
        if self._builder is not None:
            self._builder.data(text)
