// Each term of art is explained where it first stands in the answer, in a check's evidence and in each analysis.
(() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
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

  function show({ text, left, bottom }) {
    tip.hidden = false;
    tip.textContent = text;
    tip.style.left = `${Math.max(8, Math.min(left, document.documentElement.clientWidth - tip.offsetWidth - 8))}px`;
    tip.style.top = `${bottom + scrollY + 6}px`;
  }
  function point({ target }) {
    if (!target.matches?.("dfn")) return void (tip.hidden = true);
    const { left, bottom } = target.getBoundingClientRect();
    show({ text: target.getAttribute("aria-description"), left, bottom });
  }
  let timer;
  document.addEventListener("tip", ({ detail }) => {
    show(detail);
    clearTimeout(timer);
    timer = setTimeout(() => (tip.hidden = true), 3000);
  });
  for (const event of ["mouseover", "focusin"]) {
    document.addEventListener(event, (one) => one.target.closest?.(".panel, .dragcover") || point(one));
  }
  document.addEventListener("keydown", ({ key }) => key === "Escape" && (tip.hidden = true));
})();
