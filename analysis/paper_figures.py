"""The six panels of the paper's Fig. 7, and those at R = 200 again under column generation."""

from pathlib import Path

import pandas as pd

from tdmasim.atomic import write_file
from tdmasim.formats.tables.csv_output import write_csv
from tdmasim.reporting.charts.figures import PALETTE, canvas, rendered, styled
from tdmasim.reporting.charts.studies.intervals import plot_intervals
from tdmasim.reporting.text.studies.means import means_with_intervals

LABELS = {
    "share": "Throughput (× RT-LP's optimum)",
    "share_of_400": "Throughput (× RT-LP at 400 m)",
    "active_degree": "Active degree (links per node)",
}
# For each panel: its title, the query that selects its rows, the label of each line, and the column that it plots.
PANELS = {
    "a": ("β = 60°, R = 200 m", "R == 200 and beta == 60", "{radio}", "share"),
    "b": ("HD, R = 200 m", "R == 200 and radio == 'HD'", "β = {beta}°", "share"),
    "c": ("M = 2, R = 200 m", "R == 200 and radio == 'M = 2'", "β = {beta}°", "share"),
    "d": ("HD", "radio == 'HD' and beta != 90", "{R} m, {beta}°", "share_of_400"),
    "e": ("M = 2", "radio == 'M = 2' and beta != 90", "{R} m, {beta}°", "share_of_400"),
    "f": ("β = 60°, R = 200 m", "R == 200 and beta == 60", "{radio}", "active_degree"),
}
DASHES = ("-", "--", ":")


def draw_panels(table: pd.DataFrame, out: Path) -> None:
    """Save each panel in the folder `out`, as SVG and PDF, with its data as CSV."""
    for panel, (title, rows, line, measure) in PANELS.items():
        chosen = table.query(rows)
        for method in ("jrs", "colgen") if chosen["R"].nunique() == 1 else ("jrs",):
            part = chosen[chosen["method"] == method]
            part = part.assign(line=[line.format(**row) for row in part.to_dict("records")])
            data = means_with_intervals(part, ["line", "K"], measure)
            with styled():
                figure, axes = canvas(2.9)
                series = list(data["line"].unique())
                # Nine lines are too many for colours alone: the range takes the colour, and the beamwidth the dashes.
                looks = [
                    {"color": PALETTE[i // 3], "linestyle": DASHES[i % 3], "marker": "osD"[i // 3]} for i in range(9)
                ]
                plot_intervals(axes, data, "K", "line", series, looks=looks if len(series) == 9 else None)
                axes.set(xlabel="K (decoders per node)", ylabel=LABELS[measure], ylim=(0, None))
                axes.set_title(f"({panel}) {title}; {'JRS' if method == 'jrs' else 'column generation'}")
                figure.legend(loc="outside lower center", ncols=3, columnspacing=0.8, handletextpad=0.2)
                for format in ("svg", "pdf"):
                    write_file(out / f"fig7{panel}-{method}.{format}", rendered(figure, format))
            write_csv(out / f"fig7{panel}-{method}.csv", data)
