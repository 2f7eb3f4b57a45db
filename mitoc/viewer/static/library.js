// The search page.

import { $, count, element, getJson, showMarking, turns, when } from "./page.js";

const nextTurn = turns();

export function showLibrary(name) {
  $("#library-name").textContent = name;
  $("#search").onsubmit = (event) => {
    event.preventDefault();
    search();
  };
  return search();
}

async function search() {
  const isLatest = nextTurn();
  $("#errors").replaceChildren();
  const { items, more, at } = await getJson("/api/items", Object.fromEntries(new FormData($("#search"))));
  if (!isLatest()) return;
  const found = more ? `The first ${count(items.length, "volume")}. Narrow the search to see others.` : count(items.length, "volume");
  $("#found").textContent = items.length ? found : "No volume matches.";
  $("#items").replaceChildren(...items.map((item) => card(item, at)));
}

function card(item, at) {
  const place = item.volume === null ? "Loose frames" : `Look ${item.look}, volume ${item.volume}${item.chip ? " (chip)" : ""}`;
  const absent = item.components - item.present;
  const details = [item.sensor, count(item.components, "frame"), item.cloud !== null && `${Math.round(item.cloud)}% cloud`];
  return element(
    "a",
    { className: "item", href: `#scene=${item.id}&volume=${item.volume ?? ""}${at ? `&at=${at}` : ""}` },
    showMarking(element("span", { className: "marking" }), item.marking),
    element("img", { src: `/api/items/${item.id}/thumbnail`, loading: "lazy", alt: "" }),
    element(
      "div",
      {},
      element("h2", {}, item.scene_id),
      element("p", {}, place, absent > 0 && element("span", { className: "alert" }, ` · ${absent} absent`)),
      element("p", { className: "muted" }, details.filter(Boolean).join(" · ")),
      element("p", { className: "muted" }, when(item.start) ?? "Time unknown"),
    ),
  );
}
