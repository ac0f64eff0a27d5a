// Draws the report's figures from their embedded data. The format is written by plots/view.py.
"use strict";
const Figures = (() => {
  const TEMPLATE = JSON.parse(document.getElementById("plot-template").textContent);
  const CONFIG = {
    displaylogo: false,
    showSendToCloud: false,
    toImageButtonOptions: { format: "svg" },
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetViews"]],
  };
  const MAX_SCENES = 4; // browsers drop WebGL contexts beyond about eight
  const views = [];
  const scenes = [];

  // Most data come after this script, so that the first figure need not wait for them.
  const parsed = new Promise((done) => document.addEventListener("DOMContentLoaded", done));
  async function embedded(id) {
    if (!document.getElementById(id)?.nextSibling) await parsed;
    return JSON.parse(document.getElementById(id).textContent);
  }

  let plotlyLoaded;
  const plotly = new Promise((done) => (plotlyLoaded = done));

  async function inflate(node) {
    const bytes = Uint8Array.from(atob(node.data), (letter) => letter.charCodeAt(0));
    const Numbers = { 8: Uint8Array, 16: Uint16Array, 32: Float32Array }[node.bits];
    if (node.inflated) return new Numbers(bytes.buffer);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Numbers(await new Response(stream).arrayBuffer());
  }

  function nest(node, values, start, shape) {
    if (!shape.length) {
      const value = values[start];
      if (node.bits === 32) return Number.isFinite(value) ? Number(value.toPrecision(7)) : null;
      return value === 2 ** node.bits - 1 ? null : node.low + value * node.step;
    }
    const rest = shape.slice(1);
    const stride = rest.reduce((a, b) => a * b, 1);
    return Array.from({ length: shape[0] }, (_, i) => nest(node, values, start + i * stride, rest));
  }

  async function resolve(node, index) {
    if (node === null || typeof node !== "object") return node;
    if (Array.isArray(node)) return Promise.all(node.map((item) => resolve(item, index)));
    if (node.$shared) return embedded(node.$shared);
    if (!node.$by) {
      const entries = Object.entries(node).map(async ([key, item]) => [key, await resolve(item, index)]);
      return Object.fromEntries(await Promise.all(entries));
    }
    if (node.list) return structuredClone(node.$by.reduce((list, name) => list[index[name]], node.list));
    node.values ??= inflate({ ...node, data: await resolve(node.data) });
    const shape = node.shape.slice(node.$by.length);
    const block = node.$by.reduce((offset, name, axis) => offset * node.shape[axis] + index[name], 0);
    return nest(node, await node.values, block * shape.reduce((a, b) => a * b, 1), shape);
  }

  function hasWebGL() {
    hasWebGL.answer ??= Boolean(document.createElement("canvas").getContext("webgl"));
    return hasWebGL.answer;
  }

  async function drawPanel(view, panel, element, index) {
    if (panel.layout.scene && !hasWebGL()) {
      element.textContent = "This browser cannot draw in 3-D (WebGL is off).";
      return;
    }
    const [data, layout] = await Promise.all([resolve(panel.data, index), resolve(panel.layout, index)]);
    layout.template ??= TEMPLATE;
    if (layout.scene) {
      layout.uirevision = "keep the camera";
      // The field of view is set by the height, so on a narrow screen the camera steps back.
      view.distance ??= Math.max(1, (1.6 * element.clientHeight) / element.clientWidth);
      const eye = layout.scene.camera?.eye ?? {};
      for (const axis in eye) eye[axis] *= view.distance;
    }
    layout.width = element.clientWidth;
    const first = !element.data;
    if (!window.Plotly) {
      drawStill(element, data, layout);
      await plotly;
      element.replaceChildren();
    }
    await Plotly.react(element, data, layout, CONFIG);
    if (!first) return;
    resizer.observe(element);
    element.on("plotly_click", ({ points: [point] }) => {
      // After the event: redrawing a 3-D scene inside its own click never returns.
      if (point.data.meta?.picks) setTimeout(() => choose(point.data.meta.picks, point.customdata, element));
    });
    if (layout.scene && scenes.push({ view, element }) > MAX_SCENES) {
      const oldest = scenes.shift();
      Plotly.purge(oldest.element);
      oldest.view.stale = true;
    }
  }

  const shown = (view) => view.element.clientWidth > 0 && !view.element.closest("details:not([open])");

  function refit(element) {
    const width = element.clientWidth;
    if (element.layout && width && width !== element.layout.width) Plotly.relayout(element, { width });
  }
  const resizer = new ResizeObserver((entries) => entries.forEach((entry) => refit(entry.target)));

  function draw(view) {
    // One drawing at a time for each view, so that a quick second choice is never overtaken by the first.
    view.queue = view.queue.then(async () => {
      if (!view.stale || !shown(view)) return;
      view.stale = false;
      view.spec ??= await embedded(view.element.dataset.spec);
      const index = Object.fromEntries(view.selects.map((select) => [select.name, select.selectedIndex]));
      if (view.spec.readout) view.element.querySelector(".readout").textContent = await resolve(view.spec.readout, index);
      const elements = view.element.querySelectorAll(".panel");
      for (const [i, panel] of view.spec.panels.entries()) await drawPanel(view, panel, elements[i], index);
      if (!view.stale) view.element.dataset.state = "drawn";
    }).catch((error) => {
      view.element.dataset.state = "failed";
      reportError(error);
    });
    return view.queue;
  }

  // Unfolded figures that are out of sight are drawn in quiet moments, so that printing finds them ready.
  let catchUpTimer;
  function catchUp(delay) {
    clearTimeout(catchUpTimer);
    catchUpTimer = setTimeout(async () => {
      const next = views.find((view) => view.stale && shown(view) && !view.element.dataset.scene);
      if (!next) return;
      const timer = catchUpTimer;
      await draw(next);
      if (timer === catchUpTimer) catchUp(30);
    }, delay);
  }

  const painted = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));

  // The figure in which the choice was made is on the screen before its neighbours are drawn.
  // No label gives each figure its own first choice again.
  async function choose(name, label, source) {
    for (const view of views) {
      const options = [...(view.selects.find((select) => select.name === name)?.options ?? [])];
      const option = options.find((one) => (label ? one.value === label : one.defaultSelected));
      if (!option) continue;
      option.selected = view.stale = true;
      view.element.dataset.state = "waiting";
    }
    document.dispatchEvent(new CustomEvent("chosen", { detail: { name, label } }));
    catchUp(1500);
    const own = views.find((view) => view.element.contains(source));
    if (own) await draw(own).then(painted);
    for (const view of views) if (view.near) draw(view);
  }

  const watcher = new IntersectionObserver((entries) => {
    for (const entry of entries) {
      const view = views.find((candidate) => candidate.element === entry.target);
      view.near = entry.isIntersecting;
      if (view.near) draw(view);
    }
  }, { rootMargin: "200px" });

  for (const element of document.querySelectorAll("figure.view")) {
    views.push({ element, selects: [...element.querySelectorAll("select")], stale: true, queue: Promise.resolve() });
    watcher.observe(element);
  }
  if (views[0]) draw(views[0]).then(() => performance.mark("figure"));
  catchUp(1500);

  // All of a figure's panels as one SVG, at a fixed size whatever the window's.
  async function svg(figure) {
    const view = views.find((candidate) => candidate.element === figure);
    await draw(view);
    const panels = [...figure.querySelectorAll(".panel")];
    const columns = Number(figure.querySelector(".panels").style.getPropertyValue("--columns"));
    const [width, height] = [columns > 1 ? 420 : 640, panels[0].layout.height];
    const parts = [];
    for (const [i, panel] of panels.entries()) {
      const url = await Plotly.toImage(panel, { format: "svg", width, height });
      const place = `${(i % columns) * width} ${Math.floor(i / columns) * height}`;
      parts.push(`<g transform="translate(${place})">${decodeURIComponent(url.slice(url.indexOf(",") + 1))}</g>`);
    }
    const [across, down] = [columns * width, Math.ceil(panels.length / columns) * height];
    const size = `width="180mm" height="${(180 * down) / across}mm" viewBox="0 0 ${across} ${down}"`;
    return `<svg xmlns="http://www.w3.org/2000/svg" ${size}>${parts.join("")}</svg>`;
  }

  document.addEventListener("change", ({ target }) => target.name && choose(target.name, target.value, target));
  document.addEventListener("toggle", () => catchUp(500), true);
  matchMedia("print").addEventListener("change", () => document.querySelectorAll(".js-plotly-plot").forEach(refit));
  return { choose, catchUp, svg, plotlyLoaded };
})();
