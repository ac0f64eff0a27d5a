// The page around the figures: questions, checks, tables, links that keep the reader's choices, and terms.
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const picker = document.querySelector("nav select");
  const search = document.querySelector("#listing input");
  const state = { place: "", channel: "", question: "" };

  // An address is #place&channel=NAME&question=N.
  function address(place) {
    const chosen = new URLSearchParams(Object.entries(state).filter(([key, value]) => value && key !== "place"));
    return `#${[place, String(chosen)].filter(Boolean).join("&") || "findings"}`;
  }

  function remember() {
    for (const link of all("a[href^='#']")) link.setAttribute("href", address((link.dataset.place ??= link.hash.slice(1))));
    history.replaceState(null, "", address(state.place || "findings"));
  }

  function follow() {
    const [place, ...rest] = location.hash.slice(1).split("&");
    const chosen = new URLSearchParams(rest.join("&"));
    state.place = place;
    if (chosen.has("question")) ask(chosen.get("question"));
    if (chosen.has("channel") && chosen.get("channel") !== state.channel) Figures.choose("channel", chosen.get("channel"));
    reveal(place);
  }

  function reveal(place) {
    const target = document.getElementById(place);
    if (!target) return;
    if (target.matches("details")) target.open = true;
    if (place === "cautions") for (const caution of target.children) caution.open = true;
    target.scrollIntoView();
  }

  function ask(question) {
    if (!all("[data-asks]").some((tab) => tab.dataset.asks === question)) return;
    state.question = question === "0" ? "" : question;
    for (const part of all("[data-question]")) part.hidden = part.dataset.question !== question;
    for (const tab of all("[data-asks]")) tab.setAttribute("aria-pressed", tab.dataset.asks === question);
    Figures.catchUp(500);
    remember();
  }

  function showEvidence(check) {
    for (const other of all("button.check")) {
      const open = other === check && other.getAttribute("aria-expanded") === "false";
      other.setAttribute("aria-expanded", open);
      const evidence = document.getElementById(other.getAttribute("aria-controls"));
      evidence.hidden = !open;
      if (open) document.getElementById("checks").scrollIntoView();
    }
  }

  function sortBy(heading) {
    const rising = heading.getAttribute("aria-sort") !== "ascending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const order = (first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[heading.cellIndex]);
      if (!("value" in a.dataset || "value" in b.dataset)) {
        const [x, y] = [a, b].map((cell) => cell.textContent);
        const [m, n] = [x, y].map((text) => parseFloat(text.replace("−", "-"))); // intervals, by their start
        return !x - !y || (rising ? 1 : -1) * (m - n || x.localeCompare(y, "en", { numeric: true }));
      }
      const [x, y] = [Number(a.dataset.value), Number(b.dataset.value)];
      return Number.isNaN(x) - Number.isNaN(y) || (rising ? x - y : y - x); // missing values last
    };
    body.append(...[...body.rows].sort(order));
  }

  function filter() {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const table of all("#listing figure")) {
      const rows = all("tbody tr", table);
      for (const row of rows) {
        const text = [...row.cells].map((cell) => cell.textContent.toLowerCase()).join(" ");
        row.hidden = !words.every((word) => text.includes(word));
      }
      table.classList.toggle("empty", rows.every((row) => row.hidden));
    }
  }

  async function copy(button) {
    const text = document.getElementById(button.dataset.copies);
    try {
      await navigator.clipboard.writeText(text.innerText);
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = "Copy"), 1500);
    } catch {
      getSelection().selectAllChildren(text); // the reader can copy that
    }
  }

  async function save(button) {
    const svg = await Figures.svg(button.closest(".control").querySelector("figure"));
    const href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
    Object.assign(document.createElement("a"), { href, download: button.dataset.saves }).click();
  }

  function unfold(button) {
    const open = button.textContent === "Open all";
    for (const fold of all(".fold")) fold.open = open;
    button.textContent = open ? "Fold all" : "Open all";
  }

  function pick(button) {
    Figures.choose("channel", button.dataset.channel, button);
    if (button.closest("#listing")) reveal("findings");
  }

  const actions = {
    "figure.table th": sortBy,
    "button.pick": pick,
    "button.check": showEvidence,
    "[data-asks]": (tab) => ask(tab.dataset.asks),
    "[data-copies]": copy,
    "[data-saves]": save,
    "#unfold": unfold,
    "a[href^='#']": (link) => link.hash === location.hash && follow(),
  };
  document.addEventListener("click", ({ target }) => {
    for (const [selector, act] of Object.entries(actions)) if (target.closest(selector)) act(target.closest(selector));
  });
  for (const heading of all("figure.table th")) {
    const button = Object.assign(document.createElement("span"), { role: "button", tabIndex: 0 }); // a <button> is not reprinted
    button.addEventListener("keydown", (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      sortBy(heading);
    });
    button.append(...heading.childNodes);
    heading.append(button);
  }
  search?.addEventListener("input", filter);
  document.addEventListener("chosen", ({ detail: { name, label } }) => {
    if (name !== "channel" || !all("option", picker ?? document).some((option) => option.value === label)) return;
    picker.value = state.channel = label;
    for (const button of all("button.pick")) button.closest("tr").classList.toggle("chosen", button.dataset.channel === label);
    remember();
  });
  addEventListener("hashchange", follow);
  if (location.hash) follow();

  // Each term is explained where it first stands in the answer, in a check's evidence and in each analysis.
  const tip = document.getElementById("tip");
  function explain(root) {
    for (const term of all("#terms dt").sort((a, b) => b.textContent.length - a.textContent.length)) {
      const pattern = new RegExp(`\\b${term.textContent.replace(" ", "\\s")}s?\\b`, /[A-Z]/.test(term.textContent) ? "" : "i");
      const texts = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
      for (let text; (text = texts.nextNode()); ) {
        const match = pattern.exec(text.data);
        if (!match || text.parentElement.closest("dfn, a, .bar, .panels, .readout, table, details.code, code, pre")) continue;
        const word = text.splitText(match.index);
        word.splitText(match[0].length);
        const marked = Object.assign(document.createElement("dfn"), { tabIndex: 0 });
        marked.setAttribute("aria-description", term.nextSibling.textContent);
        word.replaceWith(marked);
        marked.append(word);
        break;
      }
    }
  }
  setTimeout(() => all(".answer, .evidence, #listing figcaption").forEach(explain));
  for (const fold of all(".fold")) fold.addEventListener("toggle", () => explain(fold.lastElementChild), { once: true });
  function showTip({ target }) {
    tip.hidden = !target.matches?.("dfn");
    if (tip.hidden) return;
    tip.textContent = target.getAttribute("aria-description");
    const box = target.getBoundingClientRect();
    tip.style.left = `${Math.max(8, Math.min(box.left, document.documentElement.clientWidth - tip.offsetWidth - 8))}px`;
    tip.style.top = `${box.bottom + scrollY + 6}px`;
  }
  for (const event of ["mouseover", "focusin"]) document.addEventListener(event, showTip);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && (tip.hidden = true));

  // What is folded stays so in print, but for the short texts that a reader of paper cannot open.
  addEventListener("beforeprint", () => all("details.caution, details.extra").forEach((one) => (one.open = true)));
})();
