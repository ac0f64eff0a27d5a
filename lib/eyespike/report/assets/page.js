// The page around the figures: `show` draws it from the address, and every action only changes that.
(() => {
  const all = (selector, root = document) => [...root.querySelectorAll(selector)];
  const picker = document.querySelector("nav select");
  const search = document.querySelector("#listing input");
  const questions = all(".answer").map((answer) => answer.dataset.question);
  const opened = (state) => (state.open ?? "").split(",").filter(Boolean);
  const study = document.getElementById("study");

  function show(state) {
    const question = questions.includes(state.question) ? state.question : questions[0];
    const lacking = document.getElementById("no-question");
    lacking.hidden = !state.question || state.question === question;
    lacking.firstElementChild.textContent = state.question;
    for (const part of all("[data-question]")) part.hidden = part.dataset.question !== question;
    for (const tab of all("[data-asks]")) tab.setAttribute("aria-pressed", tab.dataset.asks === question);
    for (const check of all("[data-check]")) {
      check.setAttribute("aria-expanded", check.dataset.check === state.check);
      document.getElementById(check.getAttribute("aria-controls")).hidden = check.dataset.check !== state.check;
    }
    for (const fold of all("details[id]")) fold.open = opened(state).includes(fold.id);
    document.getElementById("unfold").textContent = all(".fold").every((fold) => fold.open) ? "Fold all" : "Open all";
    if (picker) picker.value = Figures.offers(picker, state.channel) ? state.channel : "";
    Figures.follow(state);
    for (const row of all("tr.chosen")) row.classList.remove("chosen");
    for (const button of all("button.pick").filter((one) => one.dataset.channel === state.channel)) {
      button.closest("tr").classList.toggle("chosen", besides(button).every(([select, label]) => select.value === label));
    }
    for (const link of all("a[data-to]")) link.href = Address.write({ ...state, ...toward(link.dataset.to, state) });
    if (study) study.href = `../index.html${Address.write({ question })}`;
    if (search) filter(state.search ?? "");
  }

  // What a row says beside its channel, such as its movement: the controls of the figures that it belongs to.
  function besides(button) {
    const home = button.closest(".fold") ?? document.querySelector(".overview:not([hidden])") ?? document;
    const [selects, columns] = [all("select", home), all("th", button.closest("table"))];
    return [...button.closest("tr").cells].flatMap(({ textContent: label }, i) => {
      const select = selects.find((one) => one.name === columns[i].dataset.column && Figures.offers(one, label));
      return select && select.name !== "channel" ? [[select, label]] : [];
    });
  }

  // The changes that bring a place into sight.
  function toward(place, state) {
    const target = document.getElementById(place);
    const folds = target ? all("details[id]").filter((fold) => fold.contains(target)) : [];
    const open = [...new Set([...opened(state), ...folds.map((fold) => fold.id)])].join(",");
    const tile = all("[data-check]").find((one) => one.getAttribute("aria-controls") === place);
    return { place, open, check: tile?.dataset.check ?? state.check };
  }

  function go(place, changes = {}, amend = false) {
    Address.change({ ...changes, ...toward(place, Address.read()) }, amend);
    const target = document.getElementById(place);
    if (!target) return;
    target.scrollIntoView();
    target.tabIndex = -1;
    target.focus({ preventScroll: true });
  }

  function fold(details, open, amend = false) {
    const others = opened(Address.read()).filter((id) => id !== details.id);
    const place = open ? details.id : details.parentElement.closest("[id]").id;
    Address.change({ place, open: [...others, ...(open ? [details.id] : [])].join(",") }, amend);
  }

  function unfold() {
    const folds = all(".fold");
    const others = opened(Address.read()).filter((id) => !folds.some((one) => one.id === id));
    const open = folds.every((one) => one.open) ? [] : folds.map((one) => one.id);
    Address.change({ place: "analyses", open: [...others, ...open].join(",") });
  }

  function pick(row) {
    const button = row.querySelector("button.pick");
    if (!getSelection().isCollapsed && !button.matches(":focus")) return; // the reader is marking its text
    const changes = { channel: button.dataset.channel, [Figures.EITHER]: "" };
    for (const [select, label] of besides(button)) changes[Address.key(select.name)] = label;
    if (row.closest("#listing")) go("findings", changes);
    else Address.change({ ...changes, place: row.closest(".figure, main > section").id });
  }

  function check(tile) {
    const open = Address.read().check !== tile.dataset.check;
    Address.change({ place: "checks", check: open ? tile.dataset.check : "" });
    if (open) document.getElementById("checks").scrollIntoView();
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

  // Tables have true minus signs and dashes, and keyboards have neither.
  const typed = (text) => text.toLowerCase().replace(/[−–]/g, "-");
  let filtered = "";
  function filter(text) {
    if (search.value !== text) search.value = text;
    if (filtered === text) return;
    const words = typed((filtered = text)).split(/\s+/);
    for (const table of all("#listing figure")) {
      const rows = all("tbody tr", table);
      for (const row of rows) {
        const cells = typed([...row.cells].map((cell) => cell.textContent).join(" "));
        row.hidden = !words.every((word) => cells.includes(word));
      }
      table.classList.toggle("empty", rows.every((row) => row.hidden));
    }
  }

  async function copy(button) {
    const text = document.getElementById(button.dataset.copies);
    try {
      await navigator.clipboard.writeText(text.innerText);
      button.dataset.label ??= button.textContent;
      button.textContent = "Copied";
      setTimeout(() => (button.textContent = button.dataset.label), 1500);
    } catch {
      getSelection().selectAllChildren(text); // the reader can copy that
    }
  }

  const actions = {
    "figure.table th": sortBy,
    "tr:has(button.pick)": pick,
    "[data-check]": check,
    "[data-asks]": (tab) => Address.change({ place: "findings", question: tab.dataset.asks }),
    "[data-copies]": copy,
    "[data-saves]": Saving,
    "#unfold": unfold,
    "details[id] > summary": ({ parentElement: details }) => fold(details, !details.open),
    "a[data-to]": (link) => go(link.dataset.to),
  };
  document.addEventListener("click", (event) => {
    const selector = Object.keys(actions).find((one) => event.target.closest(one));
    const link = event.target.closest("a");
    if (!selector || (link && (!link.dataset.to || event.ctrlKey || event.metaKey || event.shiftKey))) return;
    event.preventDefault();
    actions[selector](event.target.closest(selector));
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
  search?.addEventListener("input", () => Address.change({ place: "listing", search: search.value }, true));

  // What is folded stays so in print, but for the short texts that a reader of paper cannot open.
  let printing = false;
  addEventListener("beforeprint", () => {
    printing = true;
    for (const one of all("details.caution, details.extra")) one.open = true;
  });
  addEventListener("afterprint", () => {
    printing = false;
    Address.announce();
  });
  // The browser's own search unfolds what it finds.
  document.addEventListener("toggle", ({ target }) => {
    if (!printing && target.id && target.open !== opened(Address.read()).includes(target.id)) fold(target, target.open, true);
  }, true);

  // An address from outside is followed to its place. After Back or a reload, the browser knows where the reader was.
  const arrive = () => (history.state || !location.hash ? Address.announce() : go(Address.read().place, {}, true));
  Address.listen(show);
  addEventListener("hashchange", arrive);
  arrive();
  // Whether the study's page is there cannot be asked of a disk. A report that was sent alone has left its folder.
  if (study) study.hidden = !/\/sub-[^/]+\/report[^/]*$/.test(location.pathname);
})();
