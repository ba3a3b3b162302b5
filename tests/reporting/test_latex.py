"""Tables for a paper compile, and fit the page."""

import re
import shutil
import subprocess

import pytest

from tdmasim.reporting.text.latex import as_latex
from tdmasim.reporting.text.tables import TextTable

NAMES = [
    r"[a]_b&\input{x}$#~^<|>*%",
    "W" * 60,
    "a_scheduler_with_a_long_name_that_never_seems_to_end.csv",
    "Łódź ą þ 北京 Москва β→µ 🙂",
    '{"beams": 2, "decoders": 3, "beamwidth_deg": 60, "range_m": 200}',
]
HEADERS = [f"Delay at equal traffic {i} (µs)" for i in range(9)]
NUMBERS = ["1,234.567 ± 123.456", "0.867 [0.487, 1.000]", "100.0%", "–", "8", "0.5", "12.25", "99.9 ± 0.1%", "1"]
TABLES = [
    TextTable(["Method", "Verdict", "Service", *HEADERS], [[n, "1 error, 2 fail", "met", *NUMBERS] for n in NAMES], 3),
    TextTable([*["Beamwidth, β (°)"] * 6, *HEADERS], [[*[name] * 6, *NUMBERS] for name in NAMES], 6, note="A\nnote."),
    TextTable(["Load", *["Gap"] * 30], [["1", *["100.0%"] * 30]], 1),
    TextTable(["Method", "Gap"], [], 1),
]


def test_names_stay_text():
    table = TextTable(["Method", "Gap (%)"], [[r"[a]_b&\input{x}$#~", "–"]], 1)
    assert r"{[}a{]}\_b\&\textbackslash{}input\{x\}\$\#\textasciitilde{} & -- \\" in as_latex(table).splitlines()


def test_each_part_of_a_wide_table_names_its_rows_and_marks_their_failures():
    parts = as_latex(TABLES[0]).split(r"\begin{tabular}")[1:]
    assert len(parts) > 1
    assert all(part.count("fail") == len(NAMES) and "Method" in part for part in parts)
    assert sum(part.count(r"($\mu$s)") for part in parts) == len(HEADERS)


@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_tables_compile_and_fit_the_page(size, tmp_path):
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).returncode:
        pytest.skip("no pdflatex with booktabs on PATH")
    for number, table in enumerate(TABLES):
        (tmp_path / f"{number}.tex").write_text(as_latex(table), "utf-8")
    floats = (rf"\begin{{table}}\centering\input{{{number}}}\end{{table}}\clearpage" for number in range(len(TABLES)))
    # The rule at the end is too wide on purpose, to show that the log would report a table that is.
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass[{size}]{{article}}\usepackage{{booktabs}}\begin{{document}}{''.join(floats)}"
        r"\noindent\rule{\dimexpr\textwidth+7pt}{1pt}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="latin-1")
    assert done.returncode == 0, done.stdout
    assert re.findall(r"Overfull \\hbox \((.*?)pt", done.stdout) == ["7.0"]
