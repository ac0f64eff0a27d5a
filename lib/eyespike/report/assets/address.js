// The report's one state, which is its address: #PLACE&question=NAME&channel=NAME&open=ID,ID and so on.
// Nothing else remembers a choice. Whatever the reader does changes the address, and the page is drawn from that.
"use strict";
const Address = (() => {
  const OWN = ["place", "question", "check", "open", "search"];
  const listeners = [];
  let announced;

  function read(hash = location.hash) {
    const [place, ...rest] = hash.slice(1).split("&");
    return { ...Object.fromEntries(new URLSearchParams(rest.join("&"))), place };
  }

  function write({ place, ...choices }) {
    const made = Object.entries(choices).filter(([, value]) => value);
    return [`#${place || "findings"}`, String(new URLSearchParams(made)).replaceAll("%2C", ",")].filter(Boolean).join("&");
  }

  function announce() {
    announced = location.hash;
    for (const listener of listeners) listener(read());
  }

  // A change is a step that Back undoes, unless it only amends the last one.
  function change(changes, amend = false) {
    const hash = write({ ...read(), ...changes });
    history[amend || hash === location.hash ? "replaceState" : "pushState"]("ours", "", location.href.split("#")[0] + hash);
    announce();
  }

  addEventListener("popstate", () => location.hash !== announced && announce());
  return {
    read,
    write,
    change,
    announce,
    listen: (listener) => listeners.push(listener),
    // Where a figure's control is kept. One of a user's notebook may be named like a part of the page.
    key: (control) => (OWN.includes(control) ? `${control}_` : control),
  };
})();
