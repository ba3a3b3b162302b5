"""Read the table in a text or a workbook, under the scenario's mapping of columns."""

from collections.abc import Mapping

from tdmasim.formats.tables.reader import HeaderScorer, read_text_table
from tdmasim.formats.tables.records import Records
from tdmasim.formats.tables.vocabulary import mapped_meaning
from tdmasim.formats.tables.workbook import read_workbook_table


def read_table(
    content: str | bytes,
    is_header: HeaderScorer,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None = None,
) -> Records:
    """Return the table in `content`, which is a workbook if it is bytes and delimited text otherwise.

    A row counts as the header if `is_header` accepts its names, either as they are written or as `mapping` maps them.
    """

    def is_mapped_header(names: list[str]) -> int:
        meant = [mapped_meaning(name, mapping) or name for name in names] if mapping else names
        return is_header(names) if meant == names else max(is_header(names), is_header(meant))

    if isinstance(content, bytes):
        records = read_workbook_table(content, is_mapped_header, most_rows)
    else:
        records = read_text_table(content, is_mapped_header, most_rows)
    records.mapping = mapping or {}
    records.flush_notes(warnings)
    return records
