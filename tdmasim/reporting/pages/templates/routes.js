// The route map: all flows added up, or the one that the reader picks.
{
  const picker = byId("flow"), gateways = new Set(network.gateways);
  network.flows.forEach((flow, i) => picker.add(new Option(inReadingOrder(`${flow.id}: ${flow.ends}`), i)));
  const MOST_ARROWS = 24;  // With more links than this in sight, the arrowheads of all flows would hide the routes.
  const picked = () => network.flows[picker.value];

  // Add up the flows' rates on each link, as a Map from "from to" to [from, to, bit/s].
  function loadsOf(flows) {
    const loads = new Map();
    for (const [from, to, bps] of flows.flatMap((flow) => flow.loads)) {
      loads.set(`${from} ${to}`, [from, to, bps + (loads.get(`${from} ${to}`)?.[2] ?? 0)]);
    }
    return loads;
  }

  const describe = ([from, to, bps]) => `${linkName(from, to)}: ${formatRate(bps)}`;

  function drawArrows(map, loads) {
    const heaviestFirst = [...loads.values()].sort((a, b) => b[2] - a[2]);
    for (const [from, to, bps] of heaviestFirst) {
      const width = 1 + (map.crowded ? 2 : 3.5) * bps / heaviestFirst[0][2];
      map.drawArrow(from, to, "route", width, describe([from, to, bps]), loads.has(`${to} ${from}`) * (width + 1) / 2);
    }
  }

  // Draw one line between each pair of nodes, as wide as its two directions' loads together.
  function drawLines(map, loads) {
    const pairs = [...loads.values()].filter(([from, to]) => from < to || !loads.has(`${to} ${from}`))
      .map((load) => [load, loads.get(`${load[1]} ${load[0]}`)].filter(Boolean));
    const total = (pair) => pair.reduce((sum, [, , bps]) => sum + bps, 0), most = pairs.reduce((most, pair) => Math.max(most, total(pair)), 0);
    for (const pair of pairs) {
      map.drawLine(pair[0][0], pair[0][1], "route", 1 + (map.crowded ? 3 : 5) * total(pair) / most, pair.map(describe).join("\n"));
    }
  }

  const map = new NetworkMap(byId("routes"), (map) => {
    const flows = picked() ? [picked()] : network.flows, measured = !picked() && network.carried;
    const loads = loadsOf(measured ? [{loads: measured}] : flows);
    const heaviestFirst = [...loads.values()].sort((a, b) => b[2] - a[2]);
    const inSight = heaviestFirst.filter(([from, to]) => map.inSight(from) || map.inSight(to));
    const directed = (flows.length === 1 && !measured) || inSight.length <= MOST_ARROWS;
    (directed ? drawArrows : drawLines)(map, loads);
    byId("route-directions").hidden = directed;
    const [sources, sinks] = ["sources", "sinks"].map((key) => new Set(flows.flatMap((flow) => flow[key])));
    const ends = [...new Set([...sources, ...sinks])], limits = picked() ? [] : network.limits, shapes = new Set();
    const gatewayEnds = ends.filter((node) => gateways.has(node)), small = map.crowded && ends.length > 30;
    const mark = (node, shape, size) => {
      map.mark(node, shape, size);
      shapes.add(shape);
    };
    for (const node of ends.filter((node) => !gateways.has(node))) {
      const lone = !sources.has(node) && sinks.size === 1;
      mark(node, !sinks.has(node) ? "source" : sources.has(node) ? "both" : "sink", small && !lone ? 0.5 : 1);
    }
    for (const node of gatewayEnds) mark(node, "gateway", 1.7);
    for (const node of limits) mark(node, "bottleneck", 1.9);
    for (const key of byId("route-keys").children) key.hidden = !shapes.has(key.dataset.shape);
    const named = [...gatewayEnds, ...(ends.length > 30 ? [] : ends), ...limits, ...heaviestFirst.flatMap(([from, to]) => [from, to])];
    return new Map(named.map((node) => [node, network.labels[node]]));
  });

  picker.onchange = () => {
    const flow = picked();
    byId("flow-facts").textContent = !flow ? "" : flow.bps ? `${formatRate(flow.bps)} planned over ${counted(flow.loads.length, "link")}`
      : "The plan gives this flow nothing.";
    if (flow) map.zoomTo([...flow.sources, ...flow.sinks, ...flow.loads.map(([from]) => from)]);
    else map.setView(1);
  };
  map.render();
}
