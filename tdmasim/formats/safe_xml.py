"""Parse XML without expanding entities or following outside references, and look up elements in any namespace."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from tdmasim.errors import InputError


def without_declaration(text: str) -> str:
    """Return decoded text without its XML declaration, whose encoding no longer applies."""
    return re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text)


def parse_xml(text: str) -> Element:
    """Return the root element of decoded XML. Raise an error if it is invalid or defines entities."""
    try:
        return ElementTree.fromstring(without_declaration(text))
    except DefusedXmlException:
        raise InputError(
            "it defines XML entities, which are never expanded. Write their text out, and remove the DOCTYPE."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}. Correct it there.") from None


def local_name(element: Element) -> str:
    """Return an element's tag without its namespace."""
    return element.tag.rsplit("}", 1)[-1]


def children(element: Element, name: str) -> list[Element]:
    """Return the element's children that have this tag, in any namespace."""
    return [child for child in element if local_name(child) == name]


def child_text(element: Element, name: str) -> str:
    """Return the stripped text of the first child that has this tag, or "" if there is none."""
    return next(((child.text or "").strip() for child in children(element, name)), "")
