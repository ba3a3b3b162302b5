"""One network, saved in each of the ways that users' files come in."""

import csv
import io
import json
import re
import zipfile

import networkx as nx
import openpyxl
from hypothesis import strategies as st

IDS = ["007", "7", "NA", "Café", "null", "1e3", "a b", "x,y", "Müller;2", "n1"]
HEADERS = [
    ("id", "x", "y"),
    ("Name", "X (m)", "Y (m)"),
    ("node_id", "x_m", "y_m"),
    ("NODE", "Easting", "Northing"),
    ("moteid", "posX", "posY"),
]


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def workbook(**sheets):
    """Return an xlsx file without its time of saving, which would change what Hypothesis draws from its length."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        timeless = {name: archive.read(name) for name in archive.namelist()}
    timeless["docProps/core.xml"] = re.sub(rb"\d{4}-[\d:T-]+Z", b"2020-01-01T00:00:00Z", timeless["docProps/core.xml"])
    return zipped(timeless)


@st.composite
def node_lists(draw):
    ids = draw(st.lists(st.sampled_from(IDS), min_size=2, max_size=6, unique=True))
    metres = st.integers(-300_000, 300_000).map(lambda cm: cm / 100)
    return [(name, draw(metres), draw(metres)) for name in ids]


@st.composite
def as_table(draw, nodes):
    order = draw(st.permutations(range(3)))
    rows = [[row[i] for i in order] for row in [draw(st.sampled_from(HEADERS)), *nodes]]
    for at in draw(st.lists(st.integers(0, len(rows)), max_size=2)):
        rows.insert(at, [""] * 3)
    rows = draw(st.sampled_from([[], [["Site survey, 2024"]], [["# positions"], []]])) + rows
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "xlsx"]))
    if delimiter == "xlsx":
        return workbook(Sheet=rows)
    if delimiter != "," and draw(st.booleans()):
        rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"]))).writerows(rows)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])))


@st.composite
def as_json(draw, nodes):
    records = [{"id": name, "x": x, "y": y} for name, x, y in nodes]
    data = draw(
        st.sampled_from(
            [
                records,
                [{"Name": name, "X": str(x), "Y": str(y)} for name, x, y in nodes],
                {"directed": False, "nodes": records, "edges": []},
                {"data": {"nodes": {name: {"position": {"x": x, "y": y}} for name, x, y in nodes}}},
            ]
        )
    )
    return json.dumps(data, ensure_ascii=draw(st.booleans())).encode(
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
    )


@st.composite
def as_graph(draw, nodes):
    graph = nx.Graph()
    graph.add_nodes_from((name, {"x": x, "y": y}) for name, x, y in nodes)
    return "\n".join(draw(st.sampled_from([nx.generate_gml, nx.generate_graphml]))(graph)).encode()


def saved(nodes):
    return st.one_of(as_table(nodes), as_table(nodes), as_json(nodes), as_graph(nodes))


@st.composite
def damaged(draw, content):
    content = bytearray(content)
    junk = [
        b"",
        b'"',
        b"\0",
        b"\xff",
        b"[",
        b"{",
        b"}",
        b"<",
        b",",
        b"\n",
        b"-",
        b"1e999",
        b"null",
        b"[]",
        b"9" * 400,
        b"nan",
    ]
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(content)))
        content[at : at + draw(st.sampled_from([0, 1, 3, 8, 10_000]))] = draw(st.sampled_from(junk))
    return bytes(content)


@st.composite
def with_a_wrong_value(draw, data):
    """Draw JSON that still parses, with one value replaced by something of another kind."""
    if isinstance(data, dict | list) and data and draw(st.integers(0, 5)):
        key = draw(st.sampled_from(list(data) if isinstance(data, dict) else range(len(data))))
        copy = data.copy()
        copy[key] = draw(with_a_wrong_value(data[key]))
        return copy
    return draw(
        st.sampled_from([None, True, "", "x", -1, 1e308, 10**400, [], {}, [[]], [None, None], {"a": {}}, "\ud800"])
    )
