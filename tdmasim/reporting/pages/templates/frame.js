// The frame picture: a named row for every link, or for those of the node that the reader picks.
{
  const COLOURS = ["#0072b2", "#b84a00", "#007a5a", "#a3487c", "#5b4fb0", "#7a6a00", "#333", "#00808f"];
  const HEIGHT = 18, MOST_LISTED = 60, MOST_ROWS = 1000;
  const [picker, first, last, grid] = ["node", "first-slot", "last-slot", "frame-rows"].map(byId);
  const rows = frame.links.map(([from, to]) => ({from, to, turns: []}));
  for (const set of frame.sets) for (const beam of set.beams) rows[beam.link].turns.push([set.slots, beam]);
  const cellsOf = (row) => row.cells ??= row.turns.flatMap(([slots, beam]) => slots.map((slot) => [slot, beam])).sort((a, b) => a[0] - b[0]);
  rows.sort((a, b) => a.from - b.from || a.to - b.to);
  network.ids.forEach((id, node) => picker.add(new Option(id, node)));
  first.max = last.max = frame.length - 1;
  first.value = 0;
  last.value = frame.sets.length ? setOfSlot.findLastIndex(Boolean) : frame.length - 1;

  // Write a link's slots as ranges, such as "0–2, 7", or with channels "0–2 (ch 11), 7 (ch 15)".
  function slotRanges(cells) {
    const runs = [];
    for (const [slot, {channel}] of cells) {
      if (runs.at(-1)?.[1] === slot - 1 && runs.at(-1)[2] === channel) runs.at(-1)[1] = slot;
      else runs.push([slot, slot, channel]);
    }
    const texts = runs.map(([start, end, channel]) => (
      `${start}${end > start ? `–${end}` : ""}${frame.channels.length ? `\u00a0(ch\u00a0${frame.channels[channel]})` : ""}`));
    return texts.slice(0, MOST_LISTED).join(", ") + (texts.length > MOST_LISTED ? ", …" : "");
  }

  // Draw one link's cells, from the slot `start`, at `size` pixels for each slot.
  function drawCells(svg, cells, start, size) {
    const paths = new Map(), gap = size >= 5 ? 1 : 0;
    let covered = -Infinity;
    for (const [slot, {channel, fault}] of cells) {
      const x = (slot - start) * size, width = Math.max(size - gap, 1.5);
      if (x + width < covered + 1 && !fault) continue;  // An earlier cell already covers this pixel.
      covered = x + width;
      const colour = fault ? "url(#fault)" : COLOURS[channel % COLOURS.length], name = frame.channels[channel];
      paths.set(colour, `${paths.get(colour) ?? ""}M${x.toFixed(1)} 1h${width.toFixed(1)}v${HEIGHT - 2}h-${width.toFixed(1)}z`);
      if (name && !fault && size >= 7 * name.length + 2) addSvg(svg, "text", {x: x + width / 2, y: 13}, name);
    }
    for (const [fill, d] of paths) svg.prepend(addSvg(svg, "path", {fill, d}));
  }

  function drawAxis(svg, start, end, size) {
    const least = (20 + 8 * String(end).length) / size, power = 10 ** Math.max(Math.floor(Math.log10(least)), 0);
    const step = power * [1, 2, 5, 10].find((times) => times * power >= least);
    for (let slot = Math.ceil(start / step) * step; slot <= end; slot += step) {
      const x = (slot - start + 0.5) * size;
      if (x + 4 * String(slot).length <= (end - start + 1) * size + 1) addSvg(svg, "text", {x: Math.max(x, 4 * String(slot).length), y: 13}, slot);
    }
  }

  function render() {
    const within = (input, low) => Math.min(Math.max(Math.floor(input.valueAsNumber) || 0, low), frame.length - 1);
    const start = within(first, 0), end = within(last, start), node = picker.value === "" ? null : Number(picker.value);
    const groups = node === null ? [["", rows.slice(0, MOST_ROWS)]] : [
      ["Sends", rows.filter((row) => row.from === node)], ["Receives", rows.filter((row) => row.to === node)]];
    grid.replaceChildren();
    addHtml(grid, "div", "axis", "Link \\ slot");
    const axis = addSvg(grid, "svg", {class: "axis", height: HEIGHT}), strips = [];
    for (const [heading, own] of groups) {
      const slots = new Set(own.flatMap((row) => heading ? cellsOf(row).map(([slot]) => slot) : []));
      if (heading) addHtml(grid, "strong", "wide", `${heading} in ${counted(slots.size, "slot")} of ${frame.length.toLocaleString("en")}`);
      for (const row of own) {
        const {from, to} = row, shown = cellsOf(row).filter(([slot]) => slot >= start && slot <= end);
        addHtml(grid, "div", "link", linkName(from, to, network.labels)).title = linkName(from, to);
        strips.push([addSvg(grid, "svg", {class: "strip", height: HEIGHT}), shown]);
        if (heading && shown.length) addHtml(grid, "div", "wide note", `Slot${shown.length > 1 ? "s" : ""} ${slotRanges(shown)}`);
      }
    }
    const size = axis.getBoundingClientRect().width / (end - start + 1);
    drawAxis(axis, start, end, size);
    for (const [strip, cells] of strips) {
      drawCells(strip, cells, start, size);
      strip.onclick = (event) => {
        const at = start + (event.clientX - strip.getBoundingClientRect().x) / size - 0.5;
        const nearest = cells.reduce((best, [slot]) => Math.abs(slot - at) < Math.abs(best - at) ? slot : best, Infinity);
        player.jump(Math.abs(nearest - at) * size < 8 ? nearest : Math.max(Math.round(at), start));
        byId("player").scrollIntoView({block: "nearest"});
      };
    }
    const part = node === null && rows.length > MOST_ROWS ? ` of ${rows.length.toLocaleString("en")}: pick a node for others` : "";
    byId("frame-facts").textContent = `${counted(strips.length, "link")}${part}; slots ${start}–${end} of 0–${frame.length - 1}`;
  }

  picker.onchange = first.onchange = last.onchange = render;
  whenResized(grid.parentElement, render);
  render();
}
