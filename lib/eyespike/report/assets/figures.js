// Draws the report's figures from the address and their embedded data. The format is written by plots/view.py.
// A figure is "waiting", and blank, from the moment that its controls change until it is drawn for them.
"use strict";
const Figures = (() => {
  const TEMPLATE = JSON.parse(document.getElementById("plot-template").textContent);
  const EITHER = "channel_or_group"; // shows a group if the address has one, and else the channel
  const MAX_SCENES = 4; // browsers drop WebGL contexts beyond about eight
  const scenes = [];
  const views = [...document.querySelectorAll("figure.view")].map((element) => ({
    element,
    selects: [...element.querySelectorAll("select")],
    panels: [...element.querySelectorAll(".panel")],
    readouts: [...document.querySelectorAll(`[data-reads="${element.dataset.spec}"]`)].concat([...element.querySelectorAll(".readout")]),
  }));
  const viewOf = (node) => views.find((view) => view.element.contains(node));
  const shown = (view) => !view.element.closest("[hidden], details:not([open])");
  const offers = (select, label) => [...select.options].some((option) => option.value === label);

  // Most data come after this script, so that the first figure need not wait for them.
  const parsed = new Promise((done) => document.addEventListener("DOMContentLoaded", done));
  async function embedded(id) {
    if (!document.getElementById(id)?.nextSibling) await parsed;
    return JSON.parse(document.getElementById(id).textContent);
  }

  async function inflate({ data, bits, inflated }) {
    const text = atob(data);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const Numbers = { 8: Uint8Array, 16: Uint16Array, 32: Float32Array }[bits];
    if (inflated) return new Numbers(bytes.buffer);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Numbers(await new Response(stream).arrayBuffer());
  }

  // All that has to be waited for is done here, once. Drawing then never yields, and so can be done as printing starts.
  async function unpack(node) {
    if (node.$shared) return embedded(node.$shared);
    const inner = Object.keys(node).filter((key) => key !== "list" && typeof node[key] === "object" && node[key]);
    await Promise.all(inner.map(async (key) => (node[key] = await unpack(node[key]))));
    if (node.$by && node.bits) node.values = await inflate(node);
    return node;
  }

  function load(view) {
    view.loading ??= embedded(view.element.dataset.spec).then(unpack).then((spec) => {
      view.spec = spec;
      say(view);
      if (view.near) draw(view);
    }, (error) => fail(view, error));
    return view.loading;
  }

  function nest(node, start, shape) {
    if (!shape.length) {
      const value = node.values[start];
      if (node.bits === 32) return Number.isFinite(value) ? Number(value.toPrecision(7)) : null;
      return value === 2 ** node.bits - 1 ? null : node.low + value * node.step;
    }
    const rest = shape.slice(1);
    const stride = rest.reduce((a, b) => a * b, 1);
    return Array.from({ length: shape[0] }, (_, i) => nest(node, start + i * stride, rest));
  }

  function resolve(node, index) {
    if (node === null || typeof node !== "object") return node;
    if (Array.isArray(node)) return node.map((item) => resolve(item, index));
    if (!node.$by) return Object.fromEntries(Object.entries(node).map(([key, item]) => [key, resolve(item, index)]));
    if (node.list) return structuredClone(node.$by.reduce((list, name) => list[index[name]], node.list));
    const shape = node.shape.slice(node.$by.length);
    const block = node.$by.reduce((offset, name, axis) => offset * node.shape[axis] + index[name], 0);
    return nest(node, block * shape.reduce((a, b) => a * b, 1), shape);
  }

  function plots(view) {
    return view.spec.panels.map((panel) => ({
      data: resolve(panel.data, view.index),
      layout: { template: TEMPLATE, ...resolve(panel.layout, view.index) },
      wide: panel.wide,
    }));
  }

  function say(view) {
    for (const readout of view.readouts) readout.textContent = view.spec ? resolve(view.spec.readout, view.index) : "";
  }

  // For files: the subject, the question or the figure's title, and each choice.
  function name({ element, selects }) {
    const about = element.querySelector("h3")?.textContent;
    const question = element.closest("[data-question]")?.dataset.question;
    const words = [document.body.dataset.name, question ?? about, ...selects.map((select) => select.value)];
    return words.filter(Boolean).map((word) => word.replace(/[^\p{L}\p{N}'+_]+/gu, "-").replace(/^-|-$/g, "")).join("_");
  }

  function hasWebGL() {
    hasWebGL.answer ??= Boolean(document.createElement("canvas").getContext("webgl"));
    return hasWebGL.answer;
  }

  function drawPanel(view, { data, layout }, element) {
    if (layout.scene && !hasWebGL()) {
      element.textContent = "This browser cannot draw in 3-D (WebGL is off).";
      return;
    }
    if (layout.scene) {
      layout.uirevision = "keep the camera";
      // The field of view is set by the height, so on a narrow screen the camera steps back.
      view.distance ??= Math.max(1, (1.6 * element.clientHeight) / element.clientWidth);
      const eye = layout.scene.camera?.eye ?? {};
      for (const axis in eye) eye[axis] *= view.distance;
    }
    const first = !element.data;
    Plotly.react(element, data, { ...layout, width: element.clientWidth }, {
      displaylogo: false,
      showSendToCloud: false,
      toImageButtonOptions: { format: "svg", filename: name(view) },
      modeBarButtons: [["toImage", ...(layout.scene ? ["tableRotation"] : ["zoom2d", "pan2d"]), "resetViews"]],
    }).catch((error) => fail(view, error));
    if (!first) return;
    resizer.observe(element);
    Picking.listen(element, (control, label) => choose(control, label, element));
    if (layout.scene && scenes.push({ view, element }) > MAX_SCENES) {
      const oldest = scenes.shift();
      Plotly.purge(oldest.element);
      oldest.view.element.dataset.state = "waiting";
    }
  }

  function fail(view, error) {
    view.element.dataset.state = "failed";
    reportError(error);
  }

  function draw(view) {
    if (view.element.dataset.state !== "waiting" || !view.spec || !window.Plotly || !shown(view)) return;
    try {
      plots(view).forEach((plot, i) => drawPanel(view, plot, view.panels[i]));
      view.element.dataset.state = "drawn";
      performance.mark("figure");
    } catch (error) {
      fail(view, error);
    }
  }

  // The picked label if a figure has it, and else its own first choice, with a word on that.
  function follow(state) {
    for (const view of views) {
      const lacking = [];
      for (const select of view.selects) {
        const asked = [state[Address.key(select.name)], select.name === EITHER && state.channel].filter(Boolean);
        const label = asked.find((one) => offers(select, one));
        select.value = label ?? select.querySelector("[selected]").value;
        if (asked.length && !label) lacking.push(`This figure has nothing for ${asked[0]}. It shows ${select.value}.`);
      }
      view.element.querySelector(".lacking").textContent = lacking.join(" ");
      const index = Object.fromEntries(view.selects.map((select) => [select.name, select.selectedIndex]));
      if (JSON.stringify(index) !== JSON.stringify(view.index)) {
        view.index = index;
        view.element.dataset.state = "waiting";
        say(view);
      }
      if (shown(view)) load(view);
    }
    requestAnimationFrame(drawNear); // before the browser paints, so that what is in sight does not blink
  }

  const drawNear = () => views.filter((view) => view.near).forEach(draw);

  function choose(control, label, source) {
    const place = source.closest("nav") ? Address.read().place : source.closest(".figure, .fold, main > section").id;
    if (control === EITHER && offers(document.querySelector("nav select"), label)) control = "channel";
    Address.change({ place, [Address.key(control)]: label, ...(control === "channel" && { [EITHER]: "" }) });
  }

  function refit(element) {
    const width = element.clientWidth;
    if (element.layout && width && width !== element.layout.width) Plotly.relayout(element, { width });
  }
  const resizer = new ResizeObserver((entries) => entries.forEach((entry) => refit(entry.target)));
  const watcher = new IntersectionObserver((entries) => {
    for (const entry of entries) viewOf(entry.target).near = entry.isIntersecting;
    drawNear();
  }, { rootMargin: "100px" });
  for (const view of views) watcher.observe(view.element);

  document.addEventListener("change", ({ target }) => target.name && choose(target.name, target.value, target));
  // A 3-D scene needs frames that printing does not give it. It is marked as not ready, as is any figure not yet read.
  addEventListener("beforeprint", () => views.filter((view) => !view.element.dataset.scene).forEach(draw));
  matchMedia("print").addEventListener("change", () => document.querySelectorAll(".js-plotly-plot").forEach(refit));

  return {
    follow,
    offers,
    EITHER,
    // plotly.js has been read. The first figure is drawn before the browser reads on.
    start: () => views.filter(shown).slice(0, 1).forEach(draw),
    async current(figure) {
      const view = viewOf(figure);
      await Promise.all([load(view), parsed]);
      return { plots: plots(view), name: name(view) };
    },
  };
})();
