"""Measure the method deadline against convergecast theory, and on networks with no known optimum.

python analysis/benchmark_deadlines.py [theory] [grids] [mixed]

Run it on an idle machine.
"""

import random
import sys

import networkx as nx
from markdown_table import markdown_table

import tdmasim

SLOT_S = 0.01


def tsch_scenario(graph: nx.Graph, flows: list[dict], channels: int = 16) -> tdmasim.Scenario:
    """Return a half-duplex scenario on this graph, with one packet in each cell of 10 ms."""
    links = [{"source": str(a), "target": str(b), **data} for a, b, data in graph.edges(data=True)]
    return tdmasim.build_scenario(
        {"nodes": [{"id": str(node)} for node in graph], "links": links},
        radio={"duplex": "half", "channels": channels, "max_rate_bps": 250e3},
        frame={"slot_s": SLOT_S, "packets_per_slot": 1},
        simulation={"packet_bytes": 127},
        plan={"method": "deadline"},
        flows=flows,
    )


def convergecast(graph: nx.Graph, sink: int, channels: int = 16) -> tdmasim.Plan:
    """Plan one packet every 10 s from each node to the sink."""
    flows = [{"source": str(node), "destination": str(sink), "period_s": 10} for node in graph if node != sink]
    return tdmasim.plan(tsch_scenario(graph, flows, channels))


def worst_delay_slots(plan: tdmasim.Plan) -> int:
    """Return the longest planned delay, in slots."""
    return round(max(flow.worst_delay_s for flow in plan.flows) / SLOT_S)


def cell_count(plan: tdmasim.Plan) -> int:
    return sum(len(links) * len(own) for links, own in plan.frame.used_sets)


def fewest_cells(graph: nx.Graph, sink: int) -> int:
    """Return the lower bound on a convergecast's cells: one for each hop of each node's shortest path."""
    return sum(nx.shortest_path_length(graph, sink).values())


def grid(side: int) -> nx.Graph:
    return nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))


def theory() -> None:
    """Print how often the planner reaches the known optimum on lines and trees, whose sink is node 0."""
    sizes = (2, 3, 5, 10, 20, 50, 100)
    trees = [nx.random_labeled_tree(size, seed=seed) for size in (10, 50, 200) for seed in range(5)]
    for seed in range(15):  # These trees are bushy, so the limit is the sink and not a branch.
        rng = random.Random(seed)
        trees.append(nx.Graph((node, rng.randrange(node)) for node in range(1, (10, 50, 200)[seed % 3])))
    branches = [max(map(len, nx.connected_components(tree.subgraph(set(tree) - {0})))) for tree in trees]
    kinds = {
        "Lines, one channel": [(nx.path_graph(n + 1), 1, 3 * n - 3) for n in sizes],
        "Lines, two channels": [(nx.path_graph(n + 1), 2, 2 * n - 1) for n in sizes],
        "Trees, 16 channels": [
            (tree, 16, max(2 * n - 1, len(tree) - 1)) for tree, n in zip(trees, branches, strict=True)
        ],
    }
    rows = []
    for name, cases in kinds.items():
        runs = [(convergecast(graph, 0, channels), graph, optimum) for graph, channels, optimum in cases]
        rows.append(
            {
                "Networks": name,
                "Cases": len(runs),
                "At the optimum": sum(worst_delay_slots(plan) == optimum for plan, _, optimum in runs),
                "Proven": sum(plan.optimal for plan, *_ in runs),
                "Fewest cells": sum(cell_count(plan) == fewest_cells(graph, 0) for plan, graph, _ in runs),
                "Longest (s)": f"{max(plan.planning_s for plan, *_ in runs):.1f}",
            }
        )
    print(markdown_table(rows))


def grids() -> None:
    """Print the results of convergecast to the centre of two square grids."""
    rows = []
    for side in (7, 15):
        graph, sink = grid(side), side * side // 2
        plan = convergecast(graph, sink)
        rows.append(
            {
                "Grid": f"{side} × {side}",
                "Slots": worst_delay_slots(plan),
                "N": len(graph) - 1,
                "Cells": cell_count(plan),
                "Fewest": fewest_cells(graph, sink),
                "Gap": f"{plan.gap:.1%}",
                "Planning (s)": f"{plan.planning_s:.1f}",
                "Verdict": tdmasim.simulate(plan).verdict,
            }
        )
    print(markdown_table(rows))


def mixed() -> None:
    """Print the objective and its bound on a 7 × 7 grid, with various sinks, periods, channels and losses."""
    rng, graph = random.Random(1), grid(7)
    lossy = nx.Graph((a, b, {"delivery_ratio": rng.uniform(0.7, 1)}) for a, b in graph.edges)

    def flows_to(roots: list[int], periods: tuple[int, ...]) -> list[dict]:
        ends = list(map(str, roots))
        return [
            {"source": str(n), "destination": ends, "period_s": rng.choice(periods)} for n in graph if n not in roots
        ]

    pairs = [
        {"source": str(a), "destination": str(b), "period_s": rng.choice((0.5, 1, 2))}
        for a, b in (rng.sample(range(49), 2) for _ in range(40))
    ]
    cases = {
        "Two roots": tsch_scenario(graph, flows_to([0, 48], (10,))),
        "One root, one channel": tsch_scenario(graph, flows_to([24], (10,)), channels=1),
        "One root, periods of 1, 2 and 5 s": tsch_scenario(graph, flows_to([24], (1, 2, 5))),
        "One root, links of 70% to 100%": tsch_scenario(lossy, flows_to([24], (10,))),
        "40 random pairs, 16 channels": tsch_scenario(graph, pairs),
        "40 random pairs, two channels": tsch_scenario(graph, pairs, channels=2),
    }
    rows = []
    for name, scenario in cases.items():
        plan = tdmasim.plan(scenario)
        rows.append(
            {
                "7 × 7 grid": name,
                "Deadline/worst delay": f"{plan.objective_value:.2f}",
                "Bound": f"{plan.upper_bound:.2f}",
                "Cells": cell_count(plan),
                "Planning (s)": f"{plan.planning_s:.1f}",
                "Verdict": tdmasim.simulate(plan).verdict,
            }
        )
    print(markdown_table(rows))


if __name__ == "__main__":
    parts = {"theory": theory, "grids": grids, "mixed": mixed}
    for part in sys.argv[1:] or parts:
        parts[part]()
