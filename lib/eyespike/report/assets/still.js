// A still of a map of the channels, for the seconds that a slow computer needs to read plotly.js.
"use strict";
function drawStill(element, data, { xaxis, yaxis, margin, images = [], title, legend }) {
  if (!element.closest(".overview") || xaxis?.visible !== false || !xaxis.range || !yaxis.range) return;
  const GLYPHS = { "circle-open": "○", x: "✖", diamond: "◆", square: "■", "triangle-down": "▼" };
  function add(parent, name, attributes, text = "") {
    const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    return node;
  }
  const [width, height] = [element.clientWidth, element.clientHeight];
  const room = [width - margin.l - margin.r, height - margin.t - margin.b];
  const spans = [xaxis, yaxis].map(({ range }) => range[1] - range[0]);
  const scales = room.map((pixels, i) => pixels / Math.abs(spans[i]));
  const [across, up] = spans.map((span, i) => Math.abs(span) * (yaxis.scaleanchor ? Math.min(...scales) : scales[i]));
  const left = margin.l + (room[0] - across) / (xaxis.constraintoward === "right" ? 1 : 2);
  const X = (x) => left + ((x - xaxis.range[0]) / spans[0]) * across;
  const Y = (y) => margin.t + (room[1] + up) / 2 - ((y - yaxis.range[0]) / spans[1]) * up;

  const svg = add(element, "svg", { class: "still", width, height, "font-size": 11, "dominant-baseline": "central" });
  for (const { source, x, y } of images) add(svg, "image", { href: source, x: X(x), y: Y(y), width: across, height: up });
  add(svg, "text", { x: 6, y: 14, "font-size": 13 }, title.text);
  const key = add(svg, "text", { x: 8, y: height - 12 });
  const entry = legend?.orientation === "v" ? { x: 30, dy: -19 } : {};
  for (const { x, y, mode, line, marker, fillcolor = "none", showlegend, name } of data) {
    const points = x.map((one, i) => [one, y[i], i]).filter((point) => !point.includes(null));
    if (mode === "lines") {
      const d = points.map(([a, b, i], k) => `${points[k - 1]?.[2] === i - 1 ? "L" : "M"}${X(a)},${Y(b)}`).join("");
      add(svg, "path", { d, stroke: line.color, "stroke-width": line.width, fill: fillcolor });
    }
    if (mode !== "markers") continue;
    const glyph = GLYPHS[marker.symbol] ?? "●";
    for (const [a, b, i] of points) {
      const size = 1.2 * (marker.size[i] ?? marker.size);
      add(svg, "text", { x: X(a), y: Y(b), fill: marker.color, "font-size": size, "text-anchor": "middle" }, glyph);
    }
    if (!showlegend) continue;
    // The traces come with the legend's last entry first. A column is written upward, and a row backward.
    const label = add(key, "tspan", { fill: marker.color, ...entry }, `${glyph}\u00a0${name}\u2003`);
    if (!entry.dy) key.prepend(label);
  }
  requestAnimationFrame(() => performance.mark("still"));
}
