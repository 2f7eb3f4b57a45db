// One open scene: ties the map, the tree and the results together.

import { chipPanel, enableBoxes, isDrawing, setDrawing } from "./chip.js";
import { hitList } from "./hits.js";
import { SceneMap } from "./map.js";
import { $, count, element, getJson, lookName, turns } from "./page.js";
import { drawBands, drawTree, markChoice } from "./tree.js";

export class Screener {
  mode = "pixel";
  #marks = L.layerGroup();
  #nextTurn = turns();
  #closing = new AbortController();
  #ask = null; // makes the results panel's content, and is run again when a choice changes

  constructor(api, scene, wanted) {
    Object.assign(this, { api, scene, view: new SceneMap(api, scene.map) });
    scene.looks.forEach((look, index) => (look.index = index));
    $("#scene-name").textContent = scene.scene_id;
    drawTree(this);
    const isWanted = (volume) => String(volume.number ?? "") === wanted.get("volume");
    const look = scene.looks.find((each) => each.volumes.some(isWanted)) ?? scene.looks[0];
    this.view.fit(look.volumes.find(isWanted)?.ring ?? look.bounds);
    this.#marks.addTo(this.view.map);
    this.#listen();
    this.choose(look);
  }

  close() {
    this.#closing.abort();
    this.#nextTurn();
    setDrawing(false);
    this.view.close();
    for (const part of ["#tree", "#bands", "#results", "#scene-name"]) $(part).replaceChildren();
  }

  choose(look, compared = null) {
    Object.assign(this, { look, compared });
    this.view.show(...[look, compared].filter(Boolean).map(({ index, chosenBands }) => ({ index, bands: chosenBands ?? null })));
    $("#swipe-left").textContent = lookName(look);
    $("#swipe-right").textContent = compared ? lookName(compared) : "";
    $("#absent").hidden = !look.absent;
    $("#absent").textContent = `${look.absent} of ${count(look.components, "frame")} absent: no full resolution there`;
    if (!look.bands.length) $("#show-footprints").checked = true; // there are no pixels to show
    markChoice(this);
    drawBands(look, () => this.choose(this.look, this.compared));
    this.#outline();
    this.view.shadeVoids(look, $("#show-voids").checked);
    this.#answer();
  }

  setMode(mode) {
    this.mode = mode;
    this.#answer();
  }

  // The properties of an element that outlines `ring` on the map while it is pointed at.
  pointing(ring) {
    const [show, hide] = [() => this.view.highlight(ring), () => this.view.highlight(null)];
    return { onmouseenter: show, onfocus: show, onmouseleave: hide, onblur: hide };
  }

  #listen() {
    const { map } = this.view;
    const { signal } = this.#closing;
    const actions = {
      fit: () => this.view.fit(this.look.bounds),
      full: () => map.setView(this.#marks.getLayers()[0]?.getLatLng?.() ?? map.getCenter(), 0),
      draw: () => setDrawing(!isDrawing()),
    };
    for (const [name, action] of Object.entries(actions)) $(`#${name}`).onclick = action;
    const keys = { f: actions.fit, 1: actions.full, b: actions.draw, Escape: () => this.#clear() };
    const onKey = (event) => !(event.ctrlKey || event.metaKey || event.altKey || event.target.closest("select")) && keys[event.key]?.();
    addEventListener("keydown", onKey, { signal });
    $("#show-footprints").onchange = () => this.#outline();
    $("#show-voids").onchange = (event) => this.view.shadeVoids(this.look, event.target.checked);
    map.on("moveend", () => this.#outline());
    map.on("click", ({ latlng }) => this.#locate(latlng));
    enableBoxes(this.view, this.#marks, (bounds) => this.#preview(bounds), signal);
  }

  #outline() {
    this.view.outline(this.look, $("#show-footprints").checked);
  }

  #locate(point) {
    this.#marks.clearLayers().addLayer(L.circleMarker(point, { radius: 8, color: "#ffdd00", weight: 2, fill: false, interactive: false }));
    this.#answer(async () => hitList(this, await getJson(`${this.api}/hits`, { at: [point.lat, point.lng] })));
  }

  #preview(bounds) {
    const box = [bounds.getSouth(), bounds.getWest(), bounds.getNorth(), bounds.getEast()];
    const path = () => `${this.api}/looks/${this.look.index}/chip-preview`;
    this.#answer(async () => chipPanel(this, box, await getJson(path(), { box, mode: this.mode })));
  }

  #clear() {
    setDrawing(false);
    this.#marks.clearLayers();
    this.#answer(null);
  }

  async #answer(ask = this.#ask) {
    const isLatest = this.#nextTurn();
    const isNew = ask !== this.#ask;
    this.#ask = ask;
    const content = await (ask ?? help)().catch((error) => [element("p", { className: "alert" }, error.message)]);
    if (!isLatest()) return;
    this.view.highlight(null);
    $("#results").replaceChildren(...content.filter(Boolean));
    if (isNew) $("#results").scrollTop = 0;
  }
}

async function help() {
  const key = (name) => element("kbd", {}, name);
  return [
    element("h2", {}, "Drill down"),
    element("p", {}, "Click the map to see every frame at that point, at full resolution."),
    element("p", {}, "Hold ", key("Shift"), " and drag a box to cut a chip."),
    element("p", { className: "muted" }, key("F"), " fits the look, ", key("1"), " goes to full resolution, and ", key("Esc"), " clears."),
  ];
}
