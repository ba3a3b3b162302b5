"""Tables as LaTeX, for a paper. Users' names are escaped, so that they stay text."""

from tdmasim.phrases import printable
from tdmasim.reporting.text.tables import TextTable

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # At the start of a row, they would belong to the line break before.
    | {"–": "--", "×": r"$\times$", "÷": r"$\div$", "β": r"$\beta$", "µ": r"$\mu$", "°": r"$^\circ$"}
    | {"→": r"$\rightarrow$", "↔": r"$\leftrightarrow$", "…": r"\dots{}"}
)


def as_latex(table: TextTable) -> str:
    r"""Return a `tabular` with booktabs' rules, ready for `\input`. Units go on a second line of the header."""

    def row(cells: list[str]) -> str:
        return " & ".join(printable(cell).translate(_ESCAPES) for cell in cells) + r" \\"

    parts = [header.partition(" (") for header in table.headers]
    units = [f"({unit}" if unit else "" for _, _, unit in parts]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{tabular}{" + "l" * table.text_columns + "r" * (len(parts) - table.text_columns) + "}",
        r"\toprule",
        row([name for name, _, _ in parts]),
        *[row(units)] * any(units),
        r"\midrule",
        *map(row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
