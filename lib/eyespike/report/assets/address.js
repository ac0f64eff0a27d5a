// The report's one state, which is its address: #PLACE&question=NAME&channel=NAME&open=ID,ID and so on.
// Nothing else remembers a choice. Whatever the reader does changes the address, and the page is drawn from that.
"use strict";
const Address = (() => {
  const OWN = ["place", "question", "check", "open", "search"];
  const listeners = [];
  let announced;

  function read() {
    return Object.fromEntries(new URLSearchParams(`place=${location.hash.slice(1)}`));
  }

  function write({ place, ...choices }) {
    const made = Object.entries({ place: place || "findings", ...choices }).filter(([, value]) => value);
    return String(new URLSearchParams(made)).replace("place=", "#").replaceAll("%2C", ",");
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
