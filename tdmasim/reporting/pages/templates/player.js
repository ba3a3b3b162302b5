// The player, which shows each step's beams on a map and in a table. A step is a slot of the frame or, in a run without
// the frame, a moment at which a recorded transmission began.
// `frame_data` and `recording_data` in page_data.py write each beam as a list, whose fields are named here.
const frame = JSON.parse(byId("frame-data").textContent), isRecording = "steps" in frame;
if (isRecording) {
  frame.transmissions = frame.transmissions.map(([from, to, start, end, channel, bps, fault, isAck]) => (
    {from, to, start, end, channel, bps, fault, isAck}));
  frame.sets = frame.steps.map(({on}, step) => ({slots: [step], beams: on.map((i) => frame.transmissions[i])}));
  frame.length = frame.steps.length;
} else {
  for (const set of frame.sets) {
    set.beams = set.beams.map(([link, channel, heard, fault, bps, flow, sinr, needed, strongest]) => (
      {link, from: frame.links[link][0], to: frame.links[link][1], channel, heard, fault, bps, flow, sinr, needed, strongest}));
  }
}
const setOfSlot = new Array(frame.length);
for (const set of frame.sets) for (const slot of set.slots) setOfSlot[slot] = set;

const player = (() => {
  const STEP_MS = 500, MOST_ROWS = 500, [slider, rows, play] = ["slot", "beams", "play"].map(byId), listeners = [];
  const isSinr = !isRecording && frame.model === "sinr", countsBeams = !isRecording && !isSinr;
  const beamsOf = (slot) => setOfSlot[slot]?.beams ?? [];
  const decibels = (value) => value?.toFixed(1) ?? "–";
  const nameSpan = (textContent) => Object.assign(document.createElement("span"), {textContent, className: textContent.length > 8 ? "long" : ""});
  const nameOf = (node) => network.names[node] ?? network.ids[node];
  const decoderUse = (beam) => `${beam.heard}/${frame.decoders[beam.to]}`;
  const outcome = (beam) => (beam.fault || "decoded") + (/SINR/.test(beam.fault) && beam.needed ? `: needs ${decibels(beam.needed)} dB` : "");
  const columns = [
    ["Link", "", (beam) => [nameSpan(nameOf(beam.from)), "→", nameSpan(nameOf(beam.to))]],
    frame.channels.length && ["Ch.", "number", (beam) => frame.channels[beam.channel]],
    frame.continuous && ["Kind", "", (beam) => beam.isAck ? "ACK" : "data"],
    frame.continuous && ["Lasts (µs)", "number", (beam) => Math.round(1000 * (beam.end - beam.start)).toLocaleString("en")],
    countsBeams && ["Beams heard / K", "number", decoderUse],
    isSinr && ["SNR (dB)", "number", (beam) => decibels(frame.snr[beam.link])],
    isSinr && ["SINR (dB)", "number", (beam) => decibels(beam.sinr)],
    !countsBeams && ["Rate", "number", (beam) => beam.isAck ? "–" : formatRate(beam.bps)],
    frame.sets.some((set) => set.beams.some((beam) => beam.flow >= 0)) && ["Dedicated to", "", (beam) => nameSpan(network.flows[beam.flow]?.id ?? "any")],
    ["Outcome", "", outcome],
  ].filter(Boolean);
  for (const [header, className] of columns) addHtml(byId("beam-headers"), "th", className, header);
  const neighbours = network.ids.map(() => []);
  for (let i = 0; i < frame.neighbours.length; i += 2) neighbours[frame.neighbours[i]].push(frame.neighbours[i + 1]);
  let chosen = null, timer = null;

  // Draw what a transmission reaches: lines to the sender's neighbours, or the outline of its beam.
  function drawBeam(map, from, to, className) {
    const [[x, y], [toX, toY]] = [map.points[from], map.points[to]];
    if (neighbours[from].length) {
      return addSvg(map.under, "path", {class: `reach ${className}`, d: neighbours[from].map((node) => `M${x} ${y}L${map.points[node]}`).join("")});
    }
    if (!frame.outlines.length) return null;
    const length = Math.hypot(toX - x, toY - y), reach = frame.range ? frame.range * map.scale / network.metres : length;
    if (!length) return addSvg(map.under, "circle", {class: `sector ${className}`, cx: x, cy: y, r: reach});
    const azimuth = network.sectors[from]?.[0] * Math.PI / 180;  // It is NaN unless the antenna is fixed.
    const [east, south] = (isNaN(azimuth) ? [(toX - x) / length, (toY - y) / length] : [Math.sin(azimuth), -Math.cos(azimuth)]).map((part) => part * reach);
    const points = frame.outlines[frame.outlineOf[from]].map(([ahead, left]) => (
      [x + ahead * east + left * south, y + ahead * south - left * east].map((at) => at.toFixed(1))));
    return addSvg(map.under, "polygon", {class: `sector ${className}`, points: points.join(" ")});
  }

  const map = new NetworkMap(byId("map"), (map) => {
    const beams = [...beamsOf(slider.valueAsNumber)].sort((a, b) => !a.fault - !b.fault), names = new Map();
    const classesOf = (beam) => `${beam.fault ? "lost" : ""} ${chosen && beam !== chosen && (isRecording || beam.link !== chosen.strongest) ? "dim" : ""}`;
    for (const beam of beams) if (beam.fault !== "no beam left") drawBeam(map, beam.from, beam.to, classesOf(beam));
    if (chosen && frame.aimed) drawBeam(map, chosen.to, chosen.from, "listening");
    const tuned = new Map(beams.map((beam) => [beam.to, new Set()]));
    for (const beam of beams) tuned.get(beam.to).add(frame.channels[beam.channel]);
    for (const beam of chosen ? [chosen, ...beams] : beams) {
      if (names.has(beam.to)) continue;
      const facts = [countsBeams && decoderUse(beam), frame.channels.length && `ch ${[...tuned.get(beam.to)]}`].filter(Boolean);
      names.set(beam.to, inReadingOrder([network.labels[beam.to], facts.join(", ")].filter(Boolean).join(": ")));
      map.mark(beam.to, beam.fault ? "cross" : "receiver", beam.fault ? 1.3 : map.crowded ? 0.5 : 0.8);
    }
    for (const beam of beams) {
      map.drawArrow(beam.from, beam.to, `beam ${classesOf(beam)}`, map.crowded ? 1.2 : 2);
      if (!names.has(beam.from)) names.set(beam.from, network.labels[beam.from]);
    }
    return names;
  });

  // Highlight a beam and its strongest interferer, or clear the highlight if that beam already has it.
  function choose(beam, row) {
    setPlaying(false);
    chosen = beam === chosen ? null : beam;
    for (const other of rows.rows) other.classList.toggle("chosen", chosen !== null && other === row);
    const strongest = frame.links?.[chosen?.strongest];
    byId("beam-facts").textContent = !chosen || isRecording ? "" : `${linkName(beam.from, beam.to)} sends at ${formatRate(beam.bps)}.`
      + (strongest ? ` Its strongest interferer is ${linkName(...strongest)}.` : "");
    map.render();
  }

  function describeStep(step) {
    if (!isRecording) return `Slot ${step} of 0–${frame.length - 1}`;
    return frame.continuous ? `At ${frame.steps[step].at.toFixed(3)} ms` : `Slot ${frame.steps[step].at}`;
  }

  function show(wanted) {
    const slot = (wanted + frame.length) % frame.length, beams = beamsOf(slot);
    [slider.value, chosen] = [slot, null];
    byId("position").textContent = `${describeStep(slot)}: ${counted(beams.length, "link")}`;
    for (const element of [rows, byId("beam-facts")]) element.replaceChildren();
    if (beams.length > MOST_ROWS) byId("beam-facts").textContent = `The first ${MOST_ROWS} are listed, those that are lost first.`;
    for (const beam of [...beams].sort((a, b) => !a.fault - !b.fault).slice(0, MOST_ROWS)) {
      const row = Object.assign(addHtml(rows, "tr", beam.fault ? "lost" : ""), {tabIndex: 0});
      for (const [, className, content] of columns) addHtml(row, "td", className).append(...[content(beam)].flat());
      row.onclick = () => choose(beam, row);
      row.onkeydown = (event) => event.key !== "Enter" || choose(beam, row);
    }
    map.render();
    for (const listener of listeners) listener(slot);
  }

  // Call a function with the current step, now and whenever it changes.
  function listen(listener) {
    listeners.push(listener);
    listener(slider.valueAsNumber);
  }

  // Return the next slot that has a beam for which `wanted` is true, or the current slot if no other has.
  function nextWith(wanted) {
    for (let step = 1; step < frame.length; step += 1) {
      if (beamsOf((slider.valueAsNumber + step) % frame.length).some(wanted)) return slider.valueAsNumber + step;
    }
    return slider.valueAsNumber;
  }
  function setPlaying(playing) {
    clearInterval(timer);
    timer = playing ? setInterval(() => show(nextWith(() => true)), STEP_MS) : null;
    play.textContent = playing ? "Pause" : "Play";
  }
  function jump(slot) {
    setPlaying(false);
    show(slot);
  }

  byId("next-fault").hidden = !frame.sets.some((set) => set.beams.some((beam) => beam.fault));
  byId("next-fault").onclick = () => jump(nextWith((beam) => beam.fault));
  byId("next-busy").hidden = [0, frame.length].includes(frame.sets.reduce((sum, set) => sum + set.slots.length, 0));
  byId("next-busy").onclick = () => jump(nextWith(() => true));
  play.onclick = () => setPlaying(timer === null);
  byId("previous").onclick = () => jump(slider.valueAsNumber - 1);
  byId("next").onclick = () => jump(slider.valueAsNumber + 1);
  slider.oninput = () => jump(slider.valueAsNumber);
  slider.max = frame.length - 1;
  show(0);
  if (!beamsOf(0).length) show(nextWith(() => true));  // A TSCH frame begins with slots that have no data cell.
  return {jump, listen};
})();
