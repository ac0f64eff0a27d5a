// Tells Python what was clicked in the figures of one view, or in a table of the same notebook. See widgets.py.
export default {
  render({ model, el }) {
    const heard = new WeakSet();
    const pick = (control, value) => model.send({ control, value });

    // Plotly draws late and anew, so a figure is listened to once the pointer reaches it.
    function listen({ target }) {
      const plot = target.closest?.(".js-plotly-plot");
      if (!plot?.on || heard.has(plot) || !el.parentElement?.contains(plot)) return;
      heard.add(plot);
      plot.on("plotly_click", ({ points: [point] }) => {
        if (point.data.meta?.picks) pick(point.data.meta.picks, point.customdata ?? point.x);
      });
    }

    function pickName({ target }) {
      if (target.matches?.("button.pick") && target.closest(".jp-Notebook")?.contains(el)) {
        pick("channel", target.dataset.channel);
      }
    }

    const ending = new AbortController();
    document.addEventListener("pointermove", listen, { capture: true, signal: ending.signal });
    document.addEventListener("click", pickName, { signal: ending.signal });
    return () => ending.abort();
  },
};
