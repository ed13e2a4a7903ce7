// The workbench: which tab is open, and what passes between the tabs, the address and dropped files.

import { decode, readAddress, writeAddress } from "./address.js";
import { priceBook } from "./book.js";
import { calibrate, lastFit, loadChain } from "./calibration.js";
import { byId } from "./dom.js";
import { VIEWS, markTab, onTab } from "./tabs.js";
import { KINDS } from "./ticket.js";
import { currentTrade, loadFit, loadTrade, priceTrade, showTicket } from "./trade.js";

let view;

const remember = () => writeAddress(view, ...currentTrade());

function open(name) {
  view = name;
  markTab(view);
  byId("notice").hidden = true;
  if (view in KINDS) {
    showTicket(view);
    priceTrade();
  }
  if (view === "calibration" && !lastFit()) calibrate();
  remember();
}

function followLink() {
  const link = readAddress();
  const hasView = VIEWS.includes(link.view);
  let isSound = link.isEmpty || hasView;
  if (link.kind) {
    try {
      loadTrade(link.kind, decode(link.encoded));
      isSound = true;
    } catch {
      isSound = false;
    }
  }
  const kind = link.kind ?? "trade";
  showTicket(kind);
  open(hasView ? link.view : kind);
  byId("notice").hidden = isSound;
}

// A file is a chain on the calibration tab, and a book on any other.
function take(file) {
  if (!file) return;
  if (view === "calibration") return loadChain(file);
  open("book");
  priceBook(file);
}

for (const input of document.querySelectorAll("input[type=file]")) {
  input.onchange = () => {
    take(input.files[0]);
    input.value = ""; // so that the same file, once edited, can be chosen again
  };
}
for (const name of ["dragover", "dragleave", "drop"]) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", name === "dragover");
    if (name === "drop") take(event.dataTransfer.files[0]);
  });
}

byId("use-fit").onclick = () => {
  loadFit(lastFit().market, lastFit().model);
  open("trade");
  byId("tab-trade").focus();
};
byId("key").onchange = () => open(view);
byId("request").addEventListener("change", () => (byId("notice").hidden = true));
addEventListener("trade", remember);
addEventListener("hashchange", followLink);
onTab(open);
followLink();
