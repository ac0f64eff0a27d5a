// What a pointer or a finger does on a figure.
"use strict";
const Picking = (() => {
  const REACH = 20; // px, as for plotly's labels
  const PILE = 6; // px within which marks cover one another
  const active = (trace) => trace.meta?.picks || trace.meta?.links;

  // The marks under the pointer, the nearest first. Plotly favours small marks, and cannot reach one beneath another.
  function under(plot, { clientX, clientY }) {
    const box = plot.getBoundingClientRect();
    const found = plot._fullData.flatMap((trace) => {
      if (!active(trace) || trace.type !== "scatter" || trace.visible !== true) return [];
      const [across, up] = [trace.xaxis, trace.yaxis].map((id) => plot._fullLayout[`${id[0]}axis${id.slice(1)}`]);
      return plot.calcdata[trace.index].map(({ x, y }, pointNumber) => ({
        data: trace,
        curveNumber: trace.index,
        pointNumber,
        customdata: trace.customdata[pointNumber],
        distance: Math.hypot(box.x + across._offset + across.c2p(x) - clientX, box.y + up._offset + up.c2p(y) - clientY),
      }));
    }).filter(({ distance }) => distance <= REACH).sort((a, b) => a.distance - b.distance);
    return found.filter(({ distance }) => distance <= Math.max(PILE, found[0].distance + 1));
  }

  // Clicks on one spot go through the marks that lie there.
  let last = {};
  function next(plot, event) {
    const pile = under(plot, event);
    const names = String(pile.map((point) => point.customdata).sort());
    const moved = Math.hypot(event.clientX - last.x, event.clientY - last.y) > (touched ? PILE : 0.5);
    if (last.plot === plot && last.names === names && !moved) last.turn += 1;
    else last = { plot, names, pile, turn: 0, x: event.clientX, y: event.clientY };
    const point = last.pile[last.turn % pile.length];
    if (pile.length > 1 && point.data.meta.picks) {
      const text = `${point.customdata}: ${(last.turn % pile.length) + 1} of ${pile.length} here. Click again for the next.`;
      document.dispatchEvent(new CustomEvent("tip", { detail: { text, left: event.clientX, bottom: event.clientY + 14 } }));
    }
    return point;
  }

  function listen(plot, choose) {
    plot.on("plotly_hover", ({ event, points: [point] }) => {
      const [nearest] = event && point.data.type === "scatter" ? under(plot, event) : [];
      if (nearest && nearest.customdata !== point.customdata) Plotly.Fx.hover(plot, [nearest]);
    });
    plot.on("plotly_click", ({ event, points: [hovered] }) => {
      const { data, customdata } = (hovered.data.type === "scatter" && next(plot, event)) || hovered;
      if (data.meta?.links && customdata?.startsWith("sub-")) location.assign(customdata);
      // After the event: redrawing a 3-D scene inside its own click never returns.
      if (data.meta?.picks) setTimeout(() => choose(data.meta.picks, customdata));
    });
  }

  // A finger scrolls the page, until it has chosen one of a figure's tools. A tap still arrives, as a click.
  let touched = false;
  document.addEventListener("pointerdown", ({ pointerType }) => (touched = pointerType === "touch"), true);
  document.addEventListener("click", ({ target }) => {
    const tool = target.closest?.(".modebar-btn");
    tool?.closest(".panel").toggleAttribute("data-tool", Boolean(tool.dataset.attr?.endsWith("dragmode")));
  }, true);
  for (const type of ["touchstart", "touchmove", "touchend"]) {
    const keep = (event) => event.target.closest?.(".panel:not([data-tool])") && event.stopPropagation();
    document.addEventListener(type, keep, { capture: true, passive: true });
  }
  return { listen };
})();
