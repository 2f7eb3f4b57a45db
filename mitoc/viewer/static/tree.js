// The side panel: looks, volumes and components, and the choice of bands.

import { $, count, element, getJson, lookName, when } from "./page.js";

const PAGE = 200;

export function drawTree(screener) {
  $("#tree").replaceChildren(...screener.scene.looks.map((look) => lookEntry(screener, look)));
  const { problems } = screener.scene;
  $("#problems").hidden = !problems.length;
  $("#problems summary").textContent = `${count(problems.length, "problem")} in the files`;
  $("#problems ul").replaceChildren(...problems.map((problem) => element("li", {}, problem)));
}

export function markChoice({ scene, look, compared }) {
  scene.looks.forEach((each, index) => {
    const entry = $("#tree").children[index];
    entry.classList.toggle("current", each === look);
    entry.querySelector("input").checked = each === look;
    const button = entry.querySelector("header button");
    button.hidden = each === look;
    button.setAttribute("aria-pressed", each === compared);
  });
}

export function drawBands(look, changed) {
  if (look.band_names.length < 2) return $("#bands").replaceChildren();
  const chosen = look.chosenBands ?? look.bands;
  const choose = (bands) => {
    look.chosenBands = String(bands) === String(look.bands) ? null : bands;
    changed();
  };
  const picker = (band, place) => {
    const options = look.band_names.map((name, index) =>
      element("option", { value: index + 1, selected: index + 1 === band }, `${index + 1} ${name}`),
    );
    const ariaLabel = chosen.length === 1 ? "Band" : ["Red", "Green", "Blue"][place];
    return element("select", { ariaLabel, title: ariaLabel, onchange: (event) => choose(chosen.with(place, +event.target.value)) }, options);
  };
  const colour = look.bands.length === 3 ? look.bands : [1, 2, Math.min(3, look.band_names.length)];
  const grey = element("input", { type: "checkbox", checked: chosen.length === 1, onchange: () => choose(grey.checked ? [chosen[0]] : colour) });
  $("#bands").replaceChildren(element("span", { className: "muted" }, "Bands"), ...chosen.map(picker), element("label", {}, grey, " Grey"));
}

function alerts(group) {
  const states = ["absent", "unplaced"].filter((state) => group[state]);
  return states.map((state) => element("span", { className: "alert" }, ` · ${group[state]} ${state}`));
}

function lookEntry(screener, look) {
  const radio = element("input", { type: "radio", name: "look", onchange: () => screener.choose(look) });
  const compare = () => screener.choose(screener.look, screener.compared === look ? null : look);
  return element(
    "section",
    { className: "look" },
    element("header", {}, element("label", {}, radio, ` ${lookName(look)}`), element("button", { onclick: compare }, "Compare")),
    element("div", { className: "muted" }, look.sensor || "Sensor unknown"),
    element("div", { className: "muted" }, when(look.start)),
    look.volumes.map((volume) => volumeEntry(screener, look, volume)),
  );
}

function volumeEntry(screener, look, volume) {
  const name = volume.number === null ? "" : `${volume.chip ? "Chip of volume" : "Volume"} ${volume.number} · `;
  const summary = element("summary", screener.pointing(volume.ring), name, count(volume.components, "frame"), alerts(volume));
  const details = element("details", {}, summary);
  const load = async (start) => {
    const components = await getJson(`${screener.api}/volumes/${volume.index}/components/${start}`);
    details.append(...components.map((component) => componentEntry(screener, look, component)));
    if (start + PAGE >= volume.components) return;
    const more = element("button", { onclick: () => load(start + PAGE, more.remove()) }, "Show more");
    details.append(more);
  };
  details.addEventListener("toggle", () => load(0), { once: true });
  return details;
}

function componentEntry(screener, look, { image_id, ring, present }) {
  const { scene_id } = screener.scene;
  const show = () => {
    if (screener.look !== look) screener.choose(look);
    if (ring) screener.view.fit(ring);
  };
  return element(
    "button",
    { className: "component id", title: image_id, onclick: show, ...screener.pointing(ring) },
    (image_id.startsWith(scene_id) ? image_id.slice(scene_id.length) : image_id) || "(no ID)",
    element("span", { className: "alert" }, !present && " absent", !ring && " unplaced"),
  );
}
