// The route map: all flows added up, or the one that the reader picks.
{
  const picker = byId("flow"), gateways = new Set(network.gateways);
  network.flows.forEach((flow, i) => picker.add(new Option(inReadingOrder(`${flow.id}: ${flow.ends}`), i)));
  const picked = () => network.flows[picker.value];

  // Add up the flows' rates on each link, as a Map from "from to" to [from, to, bit/s].
  function loadsOf(flows) {
    const loads = new Map();
    for (const [from, to, bps] of flows.flatMap((flow) => flow.loads)) {
      loads.set(`${from} ${to}`, [from, to, bps + (loads.get(`${from} ${to}`)?.[2] ?? 0)]);
    }
    return loads;
  }

  const map = new NetworkMap(byId("routes"), (map) => {
    const flows = picked() ? [picked()] : network.flows, loads = loadsOf(flows);
    const heaviestFirst = [...loads.values()].sort((a, b) => b[2] - a[2]);
    for (const [from, to, bps] of heaviestFirst) {
      const width = 1 + (map.crowded ? 2 : 3.5) * bps / heaviestFirst[0][2];
      map.drawArrow(from, to, "route", width, `${linkName(from, to)}: ${formatRate(bps)}`, loads.has(`${to} ${from}`) * (width + 1) / 2);
    }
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
    byId("flow-facts").textContent = !flow ? "" : flow.bps ? `${formatRate(flow.bps)} over ${counted(flow.loads.length, "link")}`
      : "The frame gives this flow nothing.";
    if (flow) map.zoomTo([...flow.sources, ...flow.sinks, ...flow.loads.map(([from]) => from)]);
    else map.setView(1);
  };
  map.render();
}
