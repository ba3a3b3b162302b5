"use strict";
(() => {
  const frame = JSON.parse(document.getElementById("frame-data").textContent);
  const [map, slider, position, rows, play] = ["map", "slot", "position", "beams", "play"].map(
    (id) => document.getElementById(id));
  const WIDTH = 520, MARGIN = 34, MOST_NAMES = 60, MOST_LOADS = 70, STEP_MS = 400;

  const extent = (axis) => frame.xy.reduce(
    ([low, high], at) => [Math.min(low, at[axis]), Math.max(high, at[axis])], [Infinity, -Infinity]);
  const [west, east] = extent(0), [south, north] = extent(1);
  const scale = (WIDTH - 2 * MARGIN) / (Math.max(east - west, north - south) || frame.range);
  const height = Math.max((north - south) * scale + 2 * MARGIN, 200);
  const points = frame.xy.map(([x, y]) => [
    WIDTH / 2 + (x - (west + east) / 2) * scale, height / 2 - (y - (south + north) / 2) * scale]);
  const reach = Math.min(frame.range * scale, 4 * WIDTH);
  map.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);

  // Names only ever go in as text content, never as markup.
  function draw(parent, tag, attributes, text) {
    const element = document.createElementNS(map.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (text !== undefined) element.textContent = text;
    return parent.appendChild(element);
  }

  const [sectors, nodes, marks] = [0, 1, 2].map(() => draw(map, "g", {}));
  points.forEach(([x, y], i) => {
    draw(draw(nodes, "circle", {class: "node", cx: x, cy: y, r: points.length > 100 ? 2 : 3}), "title", {}, frame.ids[i]);
    if (points.length <= MOST_NAMES) {
      draw(nodes, "text", {class: "name", x, y: y + 16, "text-anchor": "middle"}, frame.ids[i].slice(-12));
    }
  });

  function drawSector(from, to, lost) {
    const [x, y] = points[from], [toX, toY] = points[to], half = frame.beamwidth[from] * Math.PI / 360;
    const style = {class: `sector ${lost}`};
    if (half >= Math.PI || (x === toX && y === toY)) return draw(sectors, "circle", {...style, cx: x, cy: y, r: reach});
    const aim = Math.atan2(toY - y, toX - x);
    const edge = (angle) => `${x + reach * Math.cos(angle)} ${y + reach * Math.sin(angle)}`;
    const arc = `A ${reach} ${reach} 0 ${half > Math.PI / 2 ? 1 : 0} 1 ${edge(aim + half)}`;
    return draw(sectors, "path", {...style, d: `M ${x} ${y} L ${edge(aim - half)} ${arc} Z`});
  }

  const faulty = frame.sets.map((beams) => beams.some((beam) => beam[3]));

  function show(wanted) {
    const slot = (wanted + frame.slots.length) % frame.slots.length, beams = frame.sets[frame.slots[slot]];
    slider.value = slot;
    position.textContent = `Slot ${slot} of 0–${frame.slots.length - 1}: ${beams.length} link${beams.length === 1 ? "" : "s"}`;
    for (const layer of [sectors, marks, rows]) layer.replaceChildren();
    const receivers = new Map();
    for (const [from, to, heard, fault] of [...beams].sort((a, b) => !a[3] - !b[3])) {
      const [x1, y1] = points[from], [x2, y2] = points[to], lost = fault ? "lost" : "";
      const load = `${heard}/${frame.decoders[to]}`;
      if (fault !== "no beam left") drawSector(from, to, lost);
      draw(marks, "line", {class: `beam ${lost}`, x1, y1, x2, y2});
      if (!receivers.has(to)) receivers.set(to, [load, lost]);
      const row = rows.insertRow();
      row.className = lost;
      for (const text of [`${frame.ids[from]}→${frame.ids[to]}`, load, fault || "decoded"]) row.insertCell().textContent = text;
      row.cells[1].className = "number";
    }
    for (const [node, [load, lost]] of receivers) {
      const [x, y] = points[node];
      draw(marks, "circle", {class: `receiver ${lost}`, cx: x, cy: y, r: 4});
      if (lost) draw(marks, "path", {class: "cross", d: `M ${x - 8} ${y - 8} l 16 16 m 0 -16 l -16 16`});
      if (lost || receivers.size <= MOST_LOADS) draw(marks, "text", {x: x + 7, y: y - 7}, load);
    }
  }

  let timer = null;
  function setPlaying(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(() => show(slider.valueAsNumber + 1), STEP_MS) : null;
    play.textContent = playing ? "Pause" : "Play";
  }
  function jump(slot) {
    setPlaying(false);
    show(slot);
  }

  const nextFault = document.getElementById("next-fault");
  nextFault.hidden = !frame.slots.some((set) => faulty[set]);
  nextFault.onclick = () => {
    let slot = slider.valueAsNumber + 1;
    while (!faulty[frame.slots[slot % frame.slots.length]]) slot += 1;
    jump(slot);
  };
  play.onclick = () => setPlaying(timer === null);
  document.getElementById("previous").onclick = () => jump(slider.valueAsNumber - 1);
  document.getElementById("next").onclick = () => jump(slider.valueAsNumber + 1);
  slider.oninput = () => jump(slider.valueAsNumber);
  slider.max = frame.slots.length - 1;
  show(0);
})();
