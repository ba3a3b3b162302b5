"""Average the delivery ratios of a K7 trace, which has no row for a burst of packets that a receiver did not hear."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from tdmasim.formats.networks.links.metrics import RowValues
from tdmasim.formats.radios.loss_file import row_times
from tdmasim.formats.tables.records import Column, Columns, Records
from tdmasim.model.network import LinkName
from tdmasim.phrases import count, some

ChannelRatios = dict[LinkName, dict[int, float]]  # Each link's delivery ratio on each channel.
_BURST_S = 30  # Each receiver stamps a burst with its own time. A burst of 100 packets lasts up to about 10 s.


def means_over_bursts(
    records: Records, columns: Columns, ends: Sequence[LinkName], ratios: RowValues, warnings: list[str]
) -> tuple[RowValues, ChannelRatios]:
    """Return, for each row, its link's mean delivery ratio over all its sender's bursts, and each channel's mean.

    A link hops over the channels, so each counts equally. A burst without a row counts as 0.
    """
    listed = _channels_of_rows(records, columns)
    channels = sorted({*(records.channels or ()), *(channel for row in listed for channel in row)}) or [""]
    times = row_times(records, columns["time"][0]) if "time" in columns else [0.0] * len(ends)
    heard: dict[tuple[str, str], list[tuple[float, str]]] = defaultdict(list)
    sums: dict[LinkName, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for (sender, receiver), own, time_s, ratio in zip(ends, listed, times, ratios, strict=True):
        for channel in own or channels:  # A row without a channel holds for them all.
            heard[sender, channel].append((time_s, receiver))
            sums[sender, receiver][channel] += ratio or 0.0
    sent = _bursts_sent({key: _count_bursts(rows) for key, rows in heard.items()})
    by_channel = {
        link: dict.fromkeys(channels, 0.0) | {channel: total / sent[link[0], channel] for channel, total in own.items()}
        for link, own in sums.items()
    }
    means = {link: sum(own[channel] for channel in sums[link]) / len(channels) for link, own in by_channel.items()}
    note = "Each link's delivery ratio is its mean over time and channels. A burst without a row counts as 0"
    if partial := [f"{a}→{b}" for (a, b), totals in sums.items() if len(totals) < len(channels)]:
        note += f", as for {count(len(partial), 'link')} not heard on all {len(channels)} channels: {some(partial)}"
    warnings.append(f"{note}.")
    return [means[pair] for pair in ends], _by_channel_number(by_channel)


def means_by_channel(records: Records, columns: Columns, ends: Sequence[LinkName], ratios: RowValues) -> ChannelRatios:
    """Return each link's mean delivery ratio on each channel for which a table that is no trace has rows."""
    samples: dict[LinkName, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for link, channels, ratio in zip(ends, _channels_of_rows(records, columns), ratios, strict=True):
        if ratio is not None and len(channels) == 1:
            samples[link][channels[0]].append(ratio)
    return _by_channel_number({link: {c: fmean(each) for c, each in own.items()} for link, own in samples.items()})


def _by_channel_number(ratios: dict[LinkName, dict[str, float]]) -> ChannelRatios:
    """Keep the ratios of the channels that have a number which a hopping sequence could hold."""
    return {
        link: {int(c): min(ratio, 1) for c, ratio in own.items() if c and len(c) < 6 and int(c) <= 65_535}
        for link, own in ratios.items()
    }


def warn_of_missing_channels(records: Records, column: Column, ends: Sequence[LinkName], warnings: list[str]) -> None:
    """Name the links that lack some of the channels, in a table that does not say what a missing row means."""
    texts = records.texts([column])
    channels = Counter(pair for pair, _ in dict.fromkeys(zip(ends, texts, strict=True)))
    if partial := [f"{a}→{b}" for (a, b), number in channels.items() if number < len(set(texts))]:
        warnings.append(
            f"Some of the table's {len(set(texts))} channels are missing for {count(len(partial), 'link')} "
            f"({some(partial)}), and the means leave them out. If nothing was heard there, add rows with a ratio of 0."
        )


def _channels_of_rows(records: Records, columns: Columns) -> list[list[str]]:
    """Return the channels of each row. Older traces give each row a list of them, such as [11;12]."""
    texts = records.texts(columns.get("channel", [])[:1])
    lists = {text: re.findall(r"(?<![-\d.])\d+", text) for text in set(texts)}
    return [lists[text] for text in texts]


def _count_bursts(rows: list[tuple[float, str]]) -> int:
    """Count the bursts in one sender's rows on one channel. A new one starts after a pause or a repeated receiver."""
    bursts, start_s, receivers = 0, 0.0, set[str]()
    for time_s, receiver in sorted(rows):
        if not bursts or receiver in receivers or time_s - start_s > _BURST_S:
            bursts, start_s, receivers = bursts + 1, time_s, set()
        receivers.add(receiver)
    return bursts


def _bursts_sent(heard: dict[tuple[str, str], int]) -> dict[tuple[str, str], int]:
    """Return the number of bursts by sender and channel, with those that nobody heard.

    A sender goes round all the channels, so it sent as often on each as on the one where it was heard most. The trace
    may have stopped before its last round reached a channel, unless another sender was heard there as often.
    """
    rounds, on_channel = Counter[str](), Counter[str]()
    for (sender, channel), bursts in heard.items():
        rounds[sender], on_channel[channel] = max(rounds[sender], bursts), max(on_channel[channel], bursts)
    return {(sender, channel): rounds[sender] - (on_channel[channel] < rounds[sender]) for sender, channel in heard}
