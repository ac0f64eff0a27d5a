// The figure for a paper as files: an SVG at print size, and the numbers that it draws.
"use strict";
const Saving = (() => {
  // 760 px on the 180 mm of a page's width make the smallest text, of 11 px, 7.4 pt.
  const [WIDTH, MILLIMETRES, TALLEST] = [760, 180, 270];
  const plain = (text = "") => new DOMParser().parseFromString(text, "text/html").body.textContent;

  async function svg({ plots }) {
    const narrow = plots.filter((plot) => !plot.wide).length;
    const parts = [];
    let [x, y, bottom] = [0, 0, 0];
    for (const { data, layout, wide } of plots) {
      const width = wide || narrow < 2 ? WIDTH : WIDTH / 2;
      const height = layout.height > 320 ? layout.height : TALLEST;
      if (x + width > WIDTH) [x, y] = [0, bottom];
      const font = { ...layout.font, family: "Arial, Helvetica, sans-serif" };
      const url = await Plotly.toImage({ data, layout: { ...layout, font } }, { format: "svg", width, height });
      parts.push(`<g transform="translate(${x} ${y})">${decodeURIComponent(url.slice(url.indexOf(",") + 1))}</g>`);
      [x, bottom] = [x + width, Math.max(bottom, y + height)];
    }
    const size = `width="${MILLIMETRES}mm" height="${((MILLIMETRES * bottom) / WIDTH).toFixed(1)}mm"`;
    return `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${WIDTH} ${bottom}">${parts.join("")}</svg>`;
  }

  // As io/tables.py writes one: text stays on its line, and no spreadsheet runs it.
  function cell(value) {
    if (typeof value !== "string") return Number.isFinite(value) ? String(Number(value.toPrecision(5))) : "n/a";
    const text = value.replace(/[\t\r\n]/g, " ").replace(/^(?='*(\s*[=+\-@]|n\/a$))/, "'");
    return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text || "n/a";
  }

  // One row a point of each named trace. The two traces before a curve may be the edges of its band.
  function tsv({ plots }) {
    const rows = [["panel", "series", "channel", "x", "y", "low", "high", "color", "x_axis", "y_axis", "color_axis"]];
    for (const { data, layout } of plots) {
      const titles = [layout.xaxis, layout.yaxis, layout.coloraxis?.colorbar].map((axis) => plain(axis?.title?.text));
      const panel = plain(layout.title?.text).replace(/\s+/, " ");
      data.forEach(({ name, x, y, z, customdata, marker }, k) => {
        if (!name) return;
        const [series, band] = [plain(name), data[k - 1]?.fill === "tonexty" ? [data[k - 2].y, data[k - 1].y] : [[], []]];
        const add = (...values) => rows.push([panel, series, ...values, ...titles]);
        x.forEach((across, i) => {
          if (z) y.forEach((up, j) => add("", across, up, null, null, z[j][i]));
          else if (across !== null) add(customdata?.[i], across, y[i], band[0][i], band[1][i], marker?.coloraxis && marker.color[i]);
        });
      });
    }
    return rows.map((row) => `${row.map(cell).join("\t")}\n`).join("");
  }

  return async function save(button) {
    const figure = await Figures.current(button.closest(".control").querySelector("figure"));
    const { saves, given } = button.dataset;
    const text = given ?? (await { svg, tsv }[saves](figure));
    const href = URL.createObjectURL(new Blob([text], { type: saves === "svg" ? "image/svg+xml" : "text/tab-separated-values" }));
    Object.assign(document.createElement("a"), { href, download: `${figure.name}.${saves}` }).click();
  };
})();
