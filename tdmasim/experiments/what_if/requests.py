"""Turn the arguments of a what-if analysis into a checked list of changes."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tdmasim.errors import InputError
from tdmasim.experiments.what_if.additions import read_addition
from tdmasim.experiments.what_if.changes import Change, gateways_or_sink
from tdmasim.formats.tables.records import as_id
from tdmasim.model import limits
from tdmasim.model.scenario import Scenario, require_node
from tdmasim.phrases import some, suggestion

_KINDS_FOR_EACH = ("node", "link", "gateway")


def requested_changes(
    scenario: Scenario,
    lose: Iterable[object],
    lose_link: Iterable[Sequence[object]],
    add: Iterable[str | os.PathLike[str]],
    each: Iterable[str],
    warnings: list[str],
) -> list[Change]:
    """Return the changes to try, without repeats, after a first one of kind "none" for the unchanged network."""
    changes = [_node_loss(_node_id(scenario, name, "lose")) for name in lose]
    changes += [_link_loss(*_link_ends(scenario, link)) for link in lose_link]
    changes += [read_addition(scenario, path, warnings) for path in dict.fromkeys(map(Path, add))]
    changes += [change for kind in each for change in _all_changes_of_kind(scenario, kind)]
    if not changes:
        raise InputError(
            "there is no change to try. Give --lose ID, --lose-link A B, --add FILE, or --each node, link or gateway."
        )
    limits.enforce(len(changes), limits.SWEEP_POINTS, "changes", "Name the ones that matter.")
    distinct: dict[object, Change] = {}
    for change in changes:
        distinct.setdefault(
            frozenset(change.subject) if isinstance(change.subject, tuple) else change.model_dump_json(), change
        )
    return [Change(kind="none", description="As it is"), *distinct.values()]


def _all_changes_of_kind(scenario: Scenario, kind: str) -> Iterator[Change]:
    """Yield the loss of each node, the loss of each link, or a gateway at each site that is not yet one.

    The wires within a mast are part of their site, and do not count as links here.
    """
    network = scenario.network
    if kind == "node":
        yield from map(_node_loss, network.ids)
    elif kind == "link":
        yield from (
            _link_loss(*link) for link, within in zip(network.links, network.unlimited, strict=True) if not within
        )
    elif kind != "gateway":
        raise InputError(
            f"each: got {kind!r}, but it must be node, link or gateway.{suggestion(kind, _KINDS_FOR_EACH)}"
        )
    elif present := {network.site[network.index[name]] for name in gateways_or_sink(scenario)}:
        for i, name in enumerate(network.ids):
            if network.site[i] == i and i not in present:
                yield Change(kind="gateway", subject=name, description=f"Gateway at {name}", gateways=(name,))
    else:
        raise InputError(
            "each gateway: the flows share no gateway or sink that another could stand beside. "
            "Set traffic.gateways, or give flows a list as their source or destination."
        )


def _node_loss(name: str) -> Change:
    return Change(kind="lose-node", subject=name, description=f"Lose {name}")


def _link_loss(a: str, b: str) -> Change:
    return Change(kind="lose-link", subject=(a, b), description=f"Lose {a}↔{b}")


def _node_id(scenario: Scenario, given: object, place: str) -> str:
    """Return the id of the node that the user named, or raise an InputError that starts with `place`."""
    network = scenario.network
    name = given if isinstance(given, str) and given in network.index else as_id(given)
    return network.ids[require_node(network, name, place)]


def _link_ends(scenario: Scenario, given: Sequence[object]) -> tuple[str, str]:
    """Return the ids of the two nodes that the user named, which must have a link in at least one direction."""
    a, b = (_node_id(scenario, name, "lose-link") for name in given)
    known = scenario.network.link_index
    if (a, b) not in known and (b, a) not in known:
        others = some(dict.fromkeys(link[link[0] == a] for link in known if a in link)) or "no node"
        raise InputError(f"lose-link: there is no link between {a!r} and {b!r}. {a} has links with {others}.")
    return a, b
