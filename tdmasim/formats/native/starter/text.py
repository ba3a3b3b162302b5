"""Compose the commented TOML text of a starter scenario."""

import dataclasses
import json
import math
import statistics
from collections import Counter
from dataclasses import dataclass

from tdmasim.formats.native.starter.presets import Equipment, Preset
from tdmasim.formats.native.starter.survey import Survey
from tdmasim.formats.networks.sites import Sites
from tdmasim.model.radio.tsch import TschSettings
from tdmasim.phrases import printable, rounded_up

PLACEHOLDER = "PLACEHOLDER"
_FEW_NODES = 30  # Up to here, a link budget may join every pair, and planning stays quick.
_TSCH_SLOT_S = 0.01
_PERIODS_S = (10, 20, 30, 60, 120, 300, 600, 1800, 3600)


@dataclass(frozen=True)
class StarterScenario:
    """A starter scenario that is yet to be written. Each section of its text has a method that returns the lines."""

    preset: Preset | None  # None stands for the paper's radio.
    survey: Survey
    sites: Sites | None = None  # None stands for random nodes.
    unread: tuple[str, ...] = ()  # The columns of the user's file that were not read.

    def text(self, name: str, files: list[str]) -> str:
        """Return the text of the file called `name`. `files` holds the lines that name the user's files."""
        head = [
            f"# A tdmasim scenario. Run it with: tdmasim run {' '.join(printable(name).split())} --out out",
            "# Units are in the names. Paths are relative to this file.",
            *[f"# A value marked {PLACEHOLDER} is not from your file: replace it with your own."] * bool(self.sites),
            "seed = 1",
        ]
        sections = (
            self._topology_lines(files),
            self._columns_lines(),
            self._radio_lines(),
            self._phy_lines(),
            self._traffic_lines(),
            self._remaining_lines(),
        )
        return "\n\n".join("\n".join(lines) for lines in (head, *sections) if lines) + "\n"

    @property
    def _has_positions(self) -> bool:
        return self.sites is None or self.sites.has_positions

    @property
    def _has_losses(self) -> bool:
        return bool(self.sites and self.sites.measured)

    @property
    def _is_tsch(self) -> bool:
        return bool(self.preset and self.preset.is_tsch)

    @property
    def _equipment(self) -> Equipment:
        """The preset's first equipment that reaches 10% beyond the longest link that the network needs.

        With measured losses or without positions, lengths do not apply. It is then the preset's first equipment, made
        omnidirectional.
        """
        assert self.preset is not None
        if self._has_losses or not self._has_positions:
            return dataclasses.replace(self.preset.equipment_options[0], beamwidth_deg=360)
        return self.preset.equipment_for(1.1 * self.survey.needed_range_m)

    @property
    def _most_channels_at_a_node(self) -> int:
        """The most different channels that the file gives to the links of one node."""
        pinned = {(end, k.channel) for k in (self.sites and self.sites.links) or () for end in (k.source, k.target)}
        return max(Counter(end for end, channel in pinned if channel).values(), default=0)

    def _placeholder(self, setting: str, comment: str = "") -> str:
        """Return the line for a value that the user's file does not give, marked as a placeholder."""
        return _commented_line(setting, ": ".join(filter(None, (PLACEHOLDER * bool(self.sites), comment))))

    def _topology_lines(self, files: list[str]) -> list[str]:
        if self.sites is not None:
            unusable = _commented_line("use_links = false", "none of the listed links is a usable radio link")
            cables = _commented_line('cables = "carry"', 'cables and tunnels in the file become wires; or "ignore"')
            strays = _commented_line("largest_component = true", "leaves out a few far-off nodes")
            return [
                "[topology]",
                *files,
                *[cables] * (not self._is_tsch),
                _commented_line("fixed_antennas = true", "azimuths in the file fix the antennas"),
                *[unusable] * (self.sites.links == [] and self.sites.has_positions),
                *[strays] * (self.survey.has_outliers and not self.sites.wires),
            ]
        count, side_m = (20, self.preset.area_m) if self.preset else (50, 1000)
        return [
            "[topology]",
            _commented_line('generator = "random"', 'or "grid", "chain", "star"'),
            f"count = {count}\nwidth_m = {side_m:g}\nheight_m = {side_m:g}",
            "# For your own network, replace those lines with one of:",
            '# file = "sites.csv"',
            '# nodes = [{ id = "a", x = 0, y = 0 }, { id = "b", x = 150, y = 0 }]',
        ]

    def _columns_lines(self) -> list[str]:
        if not self.unread:
            return []
        advice = (
            '# Not read. To use one, give its meaning, such as "height_m" or "capacity_mbps", in place of "ignore".'
        )
        return ["[columns]", advice, *(f'# {toml_string(name)} = "ignore"' for name in self.unread[:40])]

    def _range_lines(self) -> list[str]:
        sites, needed_m = self.sites, self.survey.needed_range_m
        if sites is None:
            return [] if self.preset else ["range_m = 200"]
        if not self._has_positions or self._has_losses:
            return []
        if sites.links:
            return [] if self.preset else ["# range_m defaults to the longest listed link."]
        if sites.range_m and sites.range_m >= needed_m:
            return [_commented_line(f"range_m = {sites.range_m!r}", "as in the file")]
        if self.preset and len(sites.nodes) <= _FEW_NODES:
            return []
        times, what = (
            (1.5 if self.preset else 1.1),
            "all but a few far-off nodes" if self.survey.has_outliers else "them all",
        )
        setting = f"range_m = {rounded_up(times * needed_m, 3) or 1:g}"
        return [self._placeholder(setting, f"{times} times the least range that connects {what}")]

    def _radio_lines(self) -> list[str]:
        preset, paper = self.preset, self.preset is None and self._has_positions
        beams, decoders = (2, 3) if paper else (preset.beams,) * 2 if preset and self._has_positions else (1, 1)
        lines = ["[radio]", *self._range_lines()]
        if (channels := self._most_channels_at_a_node) and not self._is_tsch:
            beams = max(beams, channels)
            lines.append(_commented_line('channel_switching = "none"', "links keep the channels that the file gives"))
        if self._is_tsch:
            lines.append('duplex = "half"')
        else:
            decoders_comment = (
                "links that a node may receive at once" if preset else "beams that may reach a node while it receives"
            )
            lines += [
                self._placeholder(f"beams = {beams}", "M, the links that a node may send on at once"),
                self._placeholder(f"decoders = {decoders}", f"K, the {decoders_comment}"),
                self._placeholder(*('duplex = "full"', 'or "half"') if paper else ('duplex = "half"', 'or "full"')),
            ]
            if self._has_positions:
                lines.append(self._placeholder(f"beamwidth_deg = {self._equipment.beamwidth_deg if preset else 60:g}"))
        if preset is None:
            efficiency_comment = "bit/s/Hz on a link " + (
                "as long as the range" if paper else "that has no capacity of its own"
            )
            return [
                *lines,
                self._placeholder("bandwidth_hz = 1e6"),
                self._placeholder("edge_efficiency = 10", efficiency_comment),
            ]
        if preset.path_loss_exponent and self._has_positions and not self._has_losses:
            lines.append(
                self._placeholder(f"path_loss_exponent = {preset.path_loss_exponent:g}", "2 in the open, 4 indoors")
            )
        return lines

    def _phy_lines(self) -> list[str]:
        if (preset := self.preset) is None:
            return []
        lines = [
            "[phy]",
            _commented_line(f'rates = "{preset.name}"', "also sets the bandwidth"),
            self._placeholder(f"frequency_hz = {preset.frequency_hz}"),
            self._placeholder(f"tx_power_dbm = {self._equipment.tx_power_dbm:g}"),
        ]
        if not self._has_positions and not self._has_losses:
            return [*lines, "# Without positions or a loss_file, every listed link gets the top rate."]
        lines += [
            self._placeholder(
                f"gain_dbi = {self._equipment.gain_dbi:g}", 'or antenna = "pattern.msi"' * self._has_positions
            ),
            self._placeholder(f"noise_figure_db = {preset.noise_figure_db:g}"),
            self._placeholder(f"margin_db = {preset.margin_db:g}", "for fading, and for real decoders"),
        ]
        if self._has_losses:
            return [*lines, "# The losses are those in the topology's file."]
        law = "log-distance" if preset.path_loss_exponent else "free-space"
        lines.append(self._placeholder(f'path_loss = "{law}"', 'or loss_file = "measured.csv"'))
        if preset.absorption_db_per_km:
            lines.append(_commented_line(f"absorption_db_per_km = {preset.absorption_db_per_km:g}", "oxygen"))
        return lines

    def _traffic_lines(self) -> list[str]:
        own, sink, other = (
            self.sites and self.sites.traffic,
            toml_string(self.survey.sink),
            toml_string(self.survey.example_source),
        )
        lines = ["[traffic]"]
        if own and own.gateways:
            lines.append(
                _commented_line(f"gateways = [{', '.join(map(toml_string, own.gateways))}]", "as the file marks them")
            )
        elif own and (own.down_bps or own.up_bps):
            lines.append(self._placeholder(f"gateways = [{sink}]"))
        elif self._is_tsch and self.sites and len(self.sites.roots) > 1:
            lines.append(
                _commented_line(
                    f"gateways = [{', '.join(map(toml_string, self.sites.roots))}]", "the roots of the trees"
                )
            )
        elif self._is_tsch:
            is_root = self.sites and self.survey.sink in self.sites.roots
            lines.append(
                f"to_sink = {sink}" if is_root else self._placeholder(f"to_sink = {sink}", "or gateways = [...]")
            )
        else:
            others = f'or to_sink = {sink}, gateways = [{sink}], or file = "flows.csv"'
            lines.append(self._placeholder(f"random_flows = {min(10, self.survey.connected_pairs)}", others))
        if self._is_tsch:
            lines.append(
                self._placeholder(f"period_s = {self._period_s()}", "one packet from each node, due by the next")
            )
        elif own and (own.down_bps or own.up_bps):
            lines.append("# Each site's rates are in the file. down_bps and up_bps here would fill its empty cells.")
        elif own and own.gateways:
            down, up = (self.preset.down_bps, self.preset.up_bps) if self.preset else ("100e3", "25e3")
            lines += [
                self._placeholder(f"down_bps = {down}", "for each other site"),
                self._placeholder(f"up_bps = {up}"),
            ]
        optional = "# period_s = 1" if self._is_tsch else _commented_line("# demand_bps = 2e6", "optional")
        example = ["# [[flows]]", f"# source = {other}", f"# destination = {sink}", optional]
        return [*lines, "", "# Or list flows, in place of [traffic]:", *example]

    def _period_s(self) -> int:
        """Return a period long enough for the sink to hear every node, with retries, in under a third of the slots."""
        ratios = [link.delivery_ratio or 1 for link in (self.sites and self.sites.links) or ()] or [1]
        usual = statistics.median(ratios)
        tries = math.ceil(math.log(1e-4) / math.log1p(-usual)) if usual < 1 else 1
        needed_s = 3 * tries * len(self.sites.nodes if self.sites else "") * _TSCH_SLOT_S
        return next((period for period in _PERIODS_S if period >= needed_s), _PERIODS_S[-1])

    def _tsch_lines(self) -> list[str]:
        """Return a stock stack's settings, with the channels on which the user's links were measured, if any were."""
        stock, links = TschSettings(), (self.sites and self.sites.links) or ()
        measured = {channel for link in links for channel in link.channel_ratios or ()}
        hopping = [c for c in stock.hopping if c in measured] + sorted(measured - set(stock.hopping))[:240]
        return [
            _commented_line(f"hopping = {hopping or list(stock.hopping)}", "as measured" * bool(hopping)),
            _commented_line(f"shared_slots = {stock.shared_slots}", "for beacons"),
            _commented_line(f"max_tries = {stock.max_tries}", "on each hop"),
            _commented_line("# max_cells = 32", "for each node; Contiki-NG's default"),
        ]

    def _remaining_lines(self) -> list[str]:
        if self.preset and self._is_tsch:
            return [
                "[plan]",
                _commented_line('method = "deadline"', "routes and cells that keep each flow on time"),
                _commented_line("reliability = 0.999", "the share on time, over lossy links"),
                "time_limit_s = 60",
                "\n[tsch]",
                *self._tsch_lines(),
                f"\n[frame]\nslot_s = {_TSCH_SLOT_S}\npackets_per_slot = 1",
                f"\n[simulation]\npacket_bytes = {self.preset.packet_bytes}",
                "\n[energy]",
                self._placeholder("tx_w = 0.072", "24 mA at 3 V"),
                self._placeholder("rx_w = 0.060"),
                self._placeholder("sleep_w = 4e-6"),
                self._placeholder("battery_j = 27000", "two AA cells"),
            ]
        objective = "max-min" if self.sites or self.preset else "sum"
        return [
            "[plan]",
            _commented_line('method = "jrs"', '"colgen" finds more; "round-robin" and "shortest-path" are baselines'),
            _commented_line(
                f'objective = "{objective}"', '"sum" may give some flows nothing; "max-min" serves them all'
            ),
            _commented_line("time_limit_s = 60", "for colgen"),
            "\n[frame]",
            self._placeholder("slot_s = 0.001"),
            self._placeholder("guard_s = 0"),
            f"\n[simulation]\npacket_bytes = {self.preset.packet_bytes if self.preset else 1000}",
            _commented_line("load = 1.0", "times each flow's frame rate"),
            _commented_line('arrivals = "cbr"', 'or "poisson", "on-off"'),
            "packet_error_rate = 0",
        ]


def _commented_line(setting: str, comment: str) -> str:
    return f"{setting:<28} # {comment}" if comment else setting


def toml_string(text: str) -> str:
    """Return the text as a quoted TOML string."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
