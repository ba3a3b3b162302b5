"""XML without entities or outside references."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from tdmasim.errors import InputError


def undeclared(text: str) -> str:
    """Decoded text without its XML declaration, whose encoding no longer applies."""
    return re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text)


def parse_xml(text: str) -> Element:
    try:
        return ElementTree.fromstring(undeclared(text))
    except DefusedXmlException:
        raise InputError(
            "it defines XML entities, which are never expanded. Write their text out, and remove the DOCTYPE."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}. Correct it there.") from None


def local_name(element: Element) -> str:
    return element.tag.rsplit("}", 1)[-1]


def children(element: Element, name: str) -> list[Element]:
    """In any namespace."""
    return [child for child in element if local_name(child) == name]


def child_text(element: Element, name: str) -> str:
    return next(((child.text or "").strip() for child in children(element, name)), "")
