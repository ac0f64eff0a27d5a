// Tells Python what was clicked in the figures of one view, or in a table of the same notebook. See widgets.py.
const DOUBLE_CLICK = 400; // ms

export default {
  render({ model, el }) {
    const heard = new WeakSet();
    let pressed = { timeStamp: -Infinity }, second = false, waiting;

    // A view's figures are the outputs between its controls and its caption.
    function isOurs(plot) {
      let output = plot.closest(".jp-OutputArea-child");
      while (output && !output.querySelector(".eyespike-view, .eyespike-controls")) output = output.previousElementSibling;
      return output?.contains(el);
    }

    // Plotly draws late and anew, so a figure is listened to once the pointer reaches it.
    function listen({ target }) {
      const plot = target.closest?.(".js-plotly-plot");
      if (!plot?.on || heard.has(plot) || !isOurs(plot)) return;
      heard.add(plot);
      plot.on("plotly_click", ({ points: [point] }) => {
        if (second || !point.data.meta?.picks) return;
        const range = point.xaxis?.range;
        const pick = { control: point.data.meta.picks, value: point.customdata ?? pointedAt(plot, range), range };
        waiting = setTimeout(() => model.send(pick), DOUBLE_CLICK);
      });
    }

    // Plotly gives the point that it last hovered over, which lags behind a quick hand.
    function pointedAt(plot, [start, stop]) {
      const { left, width } = plot.querySelector(".nsewdrag").getBoundingClientRect();
      return start + ((pressed.clientX - left) / width) * (stop - start);
    }

    // Neither half of a double-click, which undoes a zoom, picks anything.
    function press(event) {
      second = event.timeStamp - pressed.timeStamp < DOUBLE_CLICK;
      pressed = event;
      if (second) clearTimeout(waiting);
    }

    function pickName({ target }) {
      if (target.matches?.("button.pick") && target.closest(".jp-Notebook")?.contains(el)) {
        model.send({ control: "channel", value: target.dataset.channel });
      }
    }

    const ending = new AbortController();
    document.addEventListener("pointermove", listen, { capture: true, signal: ending.signal });
    document.addEventListener("pointerdown", press, { capture: true, signal: ending.signal });
    document.addEventListener("click", pickName, { signal: ending.signal });
    model.send({ rendered: true });
    return () => ending.abort();
  },
};
