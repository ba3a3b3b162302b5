// The timeline of a run without a frame: what was really on the air around the step that the player shows.
{
  const HEIGHT = 18, MOST_ROWS = 300, PIXELS_A_PACKET = 22, grid = byId("timeline-rows");
  const lengths = frame.transmissions.filter((one) => !one.isAck).map((one) => one.end - one.start).sort((a, b) => a - b);
  const usualLength = lengths[lengths.length >> 1] ?? 1, origin = frame.steps[0].at;
  // In continuous time a row is a sender, so that one can see who defers to whom.
  const rowOf = (one) => frame.continuous ? one.from : one.from * network.ids.length + one.to;
  let from = 0, to = 0, size = 1, cursors = [];

  // Draw the axis, in slots or in milliseconds. Times are in those units throughout.
  function drawAxis(svg) {
    const least = 80 / size, power = 10 ** Math.floor(Math.log10(frame.continuous ? least : Math.max(least, 1)));
    const step = power * [1, 2, 5, 10].find((times) => times * power >= least);
    for (let tick = Math.ceil(from / step); tick * step < to; tick += 1) {
      const x = (tick * step - from + (frame.continuous ? 0 : 0.5)) * size, text = String(Number((tick * step).toPrecision(12)));
      if (x > 4 * text.length && x + 4 * text.length < (to - from) * size) addSvg(svg, "text", {x, y: 13}, text);
    }
  }

  // Draw the page of the timeline that holds the time `at`.
  function render(at) {
    const span = usualLength * Math.floor(0.85 * grid.parentElement.clientWidth / PIXELS_A_PACKET);
    from = origin + Math.floor((at - origin) / span) * span;
    to = from + span;
    const rows = new Map();
    for (const one of frame.transmissions.filter((one) => one.end > from && one.start < to)) {
      rows.set(rowOf(one), [...rows.get(rowOf(one)) ?? [], one]);
    }
    grid.replaceChildren();
    addHtml(grid, "div", "axis", frame.continuous ? "Sender \\ ms" : "Link \\ slot");
    const axis = addSvg(grid, "svg", {class: "axis", height: HEIGHT});
    const strips = [...rows].sort(([a], [b]) => a - b).slice(0, MOST_ROWS).map(([, own]) => {
      addHtml(grid, "div", "link", frame.continuous ? network.labels[own[0].from] : linkName(own[0].from, own[0].to, network.labels));
      return [addSvg(grid, "svg", {class: "strip", height: HEIGHT}), own];
    });
    size = axis.getBoundingClientRect().width / span;
    drawAxis(axis);
    for (const [strip, own] of strips) {
      for (const one of own) {
        const width = Math.max((one.end - one.start) * size - 1, 2), fill = one.fault ? "url(#fault)" : one.isAck ? "#222" : "#0072b2";
        const box = addSvg(strip, "rect", {x: (one.start - from) * size, y: 1, width, height: HEIGHT - 2, fill});
        addSvg(box, "title", {}, `${linkName(one.from, one.to)}${one.isAck ? " (ACK)" : ""}: ${one.fault || "received"}`);
      }
      strip.onclick = (event) => {
        const time = from + (event.clientX - strip.getBoundingClientRect().x) / size;
        const distance = (one) => Math.max(one.start - time, time - one.end), nearest = own.reduce((a, b) => distance(b) < distance(a) ? b : a);
        player.jump(Math.max(frame.steps.findLastIndex(({at}) => at <= nearest.start), 0));
      };
    }
    cursors = strips.map(([strip]) => addSvg(strip, "rect", {class: "cursor", height: HEIGHT, width: frame.continuous ? 2 : size - 1}));
  }

  function follow(step) {
    const {at} = frame.steps[step];
    if (at < from || at >= to) render(at);
    for (const cursor of cursors) cursor.setAttribute("x", (at - from) * size);
  }

  whenResized(grid.parentElement, () => {
    to = from;  // No time is now on the page, so it is drawn again.
    follow(byId("slot").valueAsNumber);
  });
  player.listen(follow);
}
