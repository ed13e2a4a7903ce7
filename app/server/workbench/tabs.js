// The row of tabs. The arrow keys, Home and End move along it.

import { byId } from "./dom.js";

const tabs = [...document.querySelectorAll("[role=tab]")];

export const VIEWS = tabs.map((tab) => tab.dataset.view);

export function markTab(view) {
  const chosen = tabs[VIEWS.indexOf(view)];
  const panel = byId(chosen.getAttribute("aria-controls"));
  for (const tab of tabs) {
    tab.setAttribute("aria-selected", tab === chosen);
    tab.tabIndex = tab === chosen ? 0 : -1;
  }
  for (const each of document.querySelectorAll("[role=tabpanel]")) each.hidden = each !== panel;
  panel.setAttribute("aria-labelledby", chosen.id);
}

export function onTab(open) {
  tabs.forEach((tab, at) => {
    tab.onclick = () => open(tab.dataset.view);
    tab.onkeydown = (event) => {
      const to = { ArrowLeft: at - 1, ArrowRight: (at + 1) % tabs.length, Home: 0, End: -1 }[event.key];
      if (to === undefined || event.altKey) return;
      event.preventDefault();
      tabs.at(to).focus();
      tabs.at(to).click();
    };
  });
}
