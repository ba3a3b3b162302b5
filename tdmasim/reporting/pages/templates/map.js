// The helpers and the zoomable map that the route map, the frame picture and the slot player share.
// Users' names only ever enter the page as text, never as markup.
const byId = (id) => document.getElementById(id);
const network = JSON.parse(byId("network-data").textContent);

function addSvg(parent, tag, attributes = {}, text = undefined) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== undefined) element.textContent = text;
  return parent.appendChild(element);
}

function addHtml(parent, tag, className = "", text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), {className, textContent: text}));
}

// Between two names in Arabic or Hebrew, the arrow would otherwise point from receiver to sender.
const inReadingOrder = (text) => /[\u0590-\u08ff]/.test(text) ? `\u200e${text.replace(/→|: /g, "\u200e$&\u200e")}\u200e` : text;
const linkName = (from, to, names = network.ids) => inReadingOrder(`${names[from]}→${names[to]}`);
const counted = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

function formatRate(bps) {
  const [unit, size] = [["Gbit/s", 1e9], ["Mbit/s", 1e6], ["kbit/s", 1e3]].find(([, size]) => bps >= size) ?? ["bit/s", 1];
  return `${Number((bps / size).toPrecision(4))}\u00a0${unit}`;
}

// Call `redraw` whenever the element's width changes.
function whenResized(element, redraw) {
  let width = element.clientWidth;
  new ResizeObserver(() => {
    if (element.clientWidth === width) return;
    width = element.clientWidth;
    requestAnimationFrame(redraw);
  }).observe(element);
}

// A map of the network that can be zoomed and dragged. It is drawn in screen pixels, so that its names keep their
// size on a phone, and more of them fit as one zooms in.
class NetworkMap {
  static MARGIN = 30;
  static FONT = "12px system-ui, sans-serif";
  static MOST_NAMES = 250;
  static DIRECTIONS = [[1, -1], [-1, -1], [1, 1], [-1, 1], [1, 0], [-1, 0], [0, -1], [0, 1]];
  static ruler = Object.assign(document.createElement("canvas").getContext("2d"), {font: NetworkMap.FONT});

  // Each rendering calls `paint`, which draws over the links and returns the names that matter most, as a Map from
  // node to text.
  constructor(svg, paint) {
    Object.assign(this, {svg, paint, extent: [0, 1].map((axis) => Math.max(...network.xy.map((at) => at[axis])))});
    const [closer, farther, whole] = svg.parentElement.querySelectorAll("button");
    closer.onclick = () => this.setView(this.zoom * 2, this.centre);
    farther.onclick = () => this.setView(this.zoom / 2, this.centre);
    whole.onclick = () => this.setView(1);
    svg.ondblclick = (event) => {
      const box = svg.getBoundingClientRect();
      this.setView(this.zoom * 2, this.centreMovedBy(event.clientX - box.x - box.width / 2, event.clientY - box.y - box.height / 2));
    };
    svg.onpointerdown = (event) => {
      if (this.zoom === 1) return;
      let last = event;
      svg.setPointerCapture(event.pointerId);
      svg.onpointermove = (now) => {
        this.setView(this.zoom, this.centreMovedBy(last.clientX - now.clientX, last.clientY - now.clientY));
        last = now;
      };
    };
    svg.onlostpointercapture = () => { svg.onpointermove = null; };
    whenResized(svg.parentElement, () => this.render());
    Object.assign(this, {zoom: 1, centre: this.extent.map((size) => size / 2)});
  }

  // Return the point of the network that lies this many pixels from the centre of the view.
  centreMovedBy(right, down) {
    return [this.centre[0] + right / this.scale, this.centre[1] - down / this.scale];
  }

  // Zoom and centre the map within its limits, and draw it again. At zoom 1 it shows everything and needs no centre.
  setView(zoom, centre) {
    this.zoom = Math.min(Math.max(zoom, 1), 4096);
    this.centre = this.extent.map((size, axis) => this.zoom === 1 ? size / 2 : Math.min(Math.max(centre[axis], 0), size));
    this.svg.classList.toggle("zoomed", this.zoom > 1);
    this.render();
  }

  // Zoom in on these nodes, if they are a small part of the network.
  zoomTo(nodes) {
    const sides = [0, 1].map((axis) => nodes.map((node) => network.xy[node][axis])).map((at) => [Math.min(...at), Math.max(...at)]);
    const zoom = Math.min(...sides.map(([low, high], axis) => 0.8 * Math.max(this.extent[axis], 0.3) / (high - low + 1e-4)));
    this.setView(network.ids.length > 30 && zoom > 1.5 ? Math.min(zoom, 8) : 1, sides.map(([low, high]) => (low + high) / 2));
  }

  render() {
    const {svg} = this, width = svg.parentElement.clientWidth, margins = 2 * NetworkMap.MARGIN;
    const height = Math.max((width - margins) * this.extent[1] + margins, 220);
    Object.assign(this, {width, height, scale: (width - margins) * this.zoom, heads: []});
    this.points = network.xy.map(([x, y]) => [
      width / 2 + (x - this.centre[0]) * this.scale, height / 2 - (y - this.centre[1]) * this.scale]);
    this.crowded = this.points.filter(([x, y]) => x > 0 && x < width && y > 0 && y < height).length > width / 4;
    this.radii = this.points.map(() => this.crowded ? 1.8 : 3);
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    svg.replaceChildren();
    addSvg(svg, "path", {class: "links", d: this.pathOf(network.pairs)});
    this.drawSectors();
    this.under = addSvg(svg, "g");
    for (const name of network.wires.length ? ["wires casing", "wires"] : []) addSvg(svg, "path", {class: name, d: this.pathOf(network.wires)});
    [this.nodes, this.over] = [0, 1].map(() => addSvg(svg, "g"));
    this.points.forEach(([cx, cy], node) => {
      addSvg(addSvg(this.nodes, "circle", {class: "node", cx, cy, r: this.radii[node]}), "title", {}, network.ids[node]);
    });
    this.placeNames(this.paint(this), this.drawScaleBar());
  }

  // Return the outline of a path with a line between the two nodes of each pair.
  pathOf(pairs) {
    return pairs.map((node, i) => `${i % 2 ? "L" : "M"}${this.points[node].map(Math.round)}`).join("");
  }

  // Draw each fixed antenna as a small wedge, which shows its direction and its width.
  drawSectors() {
    const radius = this.crowded ? 11 : 26;
    for (const [node, [azimuth, width]] of Object.entries(network.sectors)) {
      const [x, y] = this.points[node], angles = Array.from({length: 25}, (_, i) => (azimuth + width * (i / 24 - 0.5)) * Math.PI / 180);
      const points = [[x, y], ...angles.map((angle) => [x + radius * Math.sin(angle), y - radius * Math.cos(angle)])];
      const wedge = addSvg(this.svg, "polygon", {class: "antenna", points: points.map((at) => at.map((v) => v.toFixed(1))).join(" ")});
      addSvg(wedge, "title", {}, `${network.ids[node]} faces ${azimuth}°`);
    }
  }

  inSight(node) {
    return this.points[node].every((at, axis) => at >= 0 && at <= [this.width, this.height][axis]);
  }

  // Draw a link without a direction.
  drawLine(from, to, className, width, title) {
    const points = `${this.points[from]} ${this.points[to]}`;
    addSvg(addSvg(this.under, "polyline", {class: className, "stroke-width": width.toFixed(1), points}), "title", {}, title);
  }

  // Draw a link with an arrowhead just past its middle. `aside` moves it that many pixels to its right.
  drawArrow(from, to, className, width, title, aside = 0) {
    const [[x1, y1], [x2, y2]] = [this.points[from], this.points[to]], length = Math.hypot(x2 - x1, y2 - y1) || 1;
    const [east, south] = [(x2 - x1) / length, (y2 - y1) / length];
    const at = (along, right) => [x1 + along * east - (right + aside) * south, y1 + along * south + (right + aside) * east];
    const head = Math.min((this.crowded ? 5 : 7) + 1.2 * width, length / 2), tip = 0.6 * length + head / 2;
    // Paths are avoided, since a browser treats a path's outline as style and is slow with thousands of different ones.
    const line = addSvg(this.under, "polyline", {class: className, "stroke-width": width.toFixed(1), points: `${at(0, 0)} ${at(length, 0)}`});
    const points = `${at(tip, 0)} ${at(tip - head, 0.45 * head)} ${at(tip - head, -0.45 * head)}`;
    addSvg(this.nodes, "polygon", {class: `head ${className.replace(/^\S+/, "")}`, points});
    if (title) addSvg(line, "title", {}, title);
    this.heads.push(at(0.6 * length, 0));
  }

  // Put one of the shapes from the page's <defs> on a node. They are 12 pixels across at size 1.
  mark(node, shape, size = 1) {
    const [x, y] = this.points[node];
    const use = addSvg(this.over, "use", {href: `#${shape}`, class: shape, transform: `translate(${x} ${y}) scale(${size})`});
    addSvg(use, "title", {}, network.ids[node]);
    this.radii[node] = Math.max(this.radii[node], 6 * size);
  }

  // Draw a scale bar if the map is to scale, and return the boxes that names must keep clear of.
  drawScaleBar() {
    if (!network.metres) return [];
    const most = 90 * network.metres / this.scale, power = 10 ** Math.floor(Math.log10(most));
    const metres = power * [5, 2, 1].find((step) => step * power <= most), length = 90 * metres / most;
    const text = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`;
    addSvg(this.svg, "path", {class: "scale", d: `M8 ${this.height - 13}v5h${length}v-5`});
    addSvg(this.svg, "text", {x: length + 13, y: this.height - 6}, text);
    const half = (length + 16 + NetworkMap.ruler.measureText(text).width) / 2;
    return [[half, this.height - 10, half, 11]];
  }

  // Place the nodes' names greedily, starting with those in `first`, and leave out any that finds no room.
  // `taken` lists the boxes that are already occupied, each as its centre and half its width and height.
  placeNames(first, taken) {
    const hasNews = (node) => first.has(node) && first.get(node) !== network.labels[node];
    const textOf = (node) => hasNews(node) ? first.get(node) : node in network.places ? network.places[node] : network.labels[node];
    const nodes = [...new Set([...network.strays.slice(0, 3), ...first.keys(), ...network.ids.keys()])].filter((node) => this.inSight(node) && textOf(node) !== null);
    const distance = ([x, y, wide, high], [toX, toY]) => Math.hypot(
      Math.max(Math.abs(toX - x) - wide, 0), Math.max(Math.abs(toY - y) - high, 0));
    const layer = addSvg(this.svg, "g");
    nodes.slice(0, NetworkMap.MOST_NAMES).forEach((node, rank) => {
      const text = textOf(node), [x, y] = this.points[node], size = NetworkMap.ruler.measureText(text);
      const wide = size.width / 2 + 2, high = 9, around = [x, y, 2 * wide + 50, 70];
      const others = nodes.filter((other) => other !== node && network.places[other] !== null && !distance(around, this.points[other]));
      const heads = this.heads.filter((head) => !distance(around, head));
      let best = null;
      for (const step of this.crowded && !first.has(node) ? [0] : [0, 10, 22]) {
        for (const [east, south] of NetworkMap.DIRECTIONS) {
          const reach = (this.radii[node] + step) * (east && south ? 0.7 : 1), corner = [x + east * reach, y + south * reach];
          const box = [corner[0] + east * wide, corner[1] + south * high, wide, high];
          if (box[0] < wide || box[0] > this.width - wide || box[1] < high || box[1] > this.height - high) continue;
          if (taken.some((other) => [0, 1].every((i) => Math.abs(other[i] - box[i]) < other[i + 2] + box[i + 2]))) continue;
          const clear = Math.min(8, ...others.map((other) => distance(box, this.points[other]) - 0.7 * this.radii[other]));
          if (clear < 0 && !(first.has(node) && rank < 6)) continue;
          const score = clear - step - 40 * (clear < 0) - 7 * heads.some((head) => distance(box, head) < 2);
          if (!best || score > best.score) best = {score, box, end: [corner[0] + 3 * east, corner[1] + 3 * south], led: step || clear < 2};
        }
      }
      if (!best) return;
      taken.push(best.box);
      if (best.led) addSvg(this.under, "path", {class: "leader", d: `M${x} ${y}L${best.end}`});
      addSvg(layer, "text", {class: first.has(node) ? "name" : "name faint", x: best.box[0], y: best.box[1] + 4}, text);
    });
  }
}
