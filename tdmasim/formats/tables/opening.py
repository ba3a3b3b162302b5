"""The table in a text or a workbook, under the scenario's mapping of columns."""

from collections.abc import Mapping

from tdmasim.formats.tables.reader import IsHeader, text_table
from tdmasim.formats.tables.records import Records
from tdmasim.formats.tables.vocabulary import mapped
from tdmasim.formats.tables.workbook import workbook_table


def table_in(
    content: str | bytes,
    is_header: IsHeader,
    most_rows: int,
    warnings: list[str],
    mapping: Mapping[str, str] | None = None,
) -> Records:
    """Bytes are a workbook."""

    def is_mapped_header(names: list[str]) -> int:
        meant = [mapped(name, mapping) or name for name in names] if mapping else names
        return is_header(names) if meant == names else max(is_header(names), is_header(meant))

    if isinstance(content, bytes):
        records = workbook_table(content, is_mapped_header, most_rows)
    else:
        records = text_table(content, is_mapped_header, most_rows)
    records.mapping = mapping or {}
    records.pass_notes(warnings)
    return records
