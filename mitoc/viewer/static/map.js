// The map. Leaflet's "latitude" and "longitude" are the row and the column of the scene's grid,
// and zoom 0 is full resolution.

import { $, address, degrees, getJson, metres, request, setBusy, showError, turns } from "./page.js";

const E2 = 6.69437999014132e-3;
const OUTLINE = { weight: 1, fill: false, interactive: false };

export class SceneMap {
  #tiles = [];
  #footprints = L.layerGroup();
  #voids = L.layerGroup();
  #highlight = L.layerGroup();
  #footprintTurn = turns();
  #voidTurn = turns();

  constructor(api, grid) {
    Object.assign(this, { api, grid });
    const crs = L.extend({}, L.CRS.Simple, {
      transformation: L.transformation(1, 0, 1, 0),
      distance: (a, b) => Math.hypot(a.lat - b.lat, a.lng - b.lng) * grid.pixel_size,
    });
    this.bounds = L.latLngBounds([0, 0], [grid.rows, grid.cols]);
    this.minZoom = Math.min(0, -Math.ceil(Math.log2(Math.max(grid.rows, grid.cols) / 256)));
    const zooming = { minZoom: this.minZoom, maxZoom: 4, zoomSnap: 0.05, wheelPxPerZoomLevel: 90, boxZoom: false };
    this.map = L.map("map", { crs, ...zooming, attributionControl: false, preferCanvas: true, maxBounds: this.bounds.pad(1) });
    this.map.createPane("compared").style.zIndex = 250;
    L.control.scale({ imperial: false, maxWidth: 160 }).addTo(this.map);
    for (const group of [this.#voids, this.#footprints, this.#highlight]) group.addTo(this.map);
    this.map.on("mousemove", ({ latlng }) => this.#showPosition(latlng));
    this.map.on("zoomend", () => this.#showPosition(this.map.getCenter()));
    this.map.on("move resize", () => this.#divide());
    $("#swipe input").oninput = () => this.#divide();
  }

  close() {
    for (const layer of this.#tiles) setBusy(layer, false);
    this.#footprintTurn();
    this.#voidTurn();
    this.map.remove();
  }

  fit(points) {
    this.map.fitBounds(points ?? this.bounds, { padding: [12, 12], animate: false, maxZoom: 2 });
    this.#showPosition(this.map.getCenter());
  }

  // Shows one look, or two with a divider between them. Each is {index, bands}.
  show(...looks) {
    for (const layer of this.#tiles) setBusy(layer.remove(), false);
    this.#tiles = looks.map((look, place) => this.#tileLayer(look, place ? "compared" : "tilePane").addTo(this.map));
    $("#swipe").hidden = $("#divider").hidden = looks.length < 2;
    this.#divide();
  }

  // Absent frames are dashed.
  async outline(look, wanted) {
    const isLatest = this.#footprintTurn();
    const view = this.map.getBounds().pad(0.3);
    const box = [view.getSouth(), view.getWest(), view.getNorth(), view.getEast()];
    const found = wanted ? await getJson(`${this.api}/looks/${look.index}/footprints`, { box }) : null;
    if (!isLatest()) return;
    this.#footprints.clearLayers();
    for (const { ring, present } of found?.components ?? []) {
      const style = present ? { color: "#ffdd00", opacity: 0.8 } : { color: "#ffb454", dashArray: "5 5" };
      if (ring) L.polygon(ring, { ...OUTLINE, ...style }).addTo(this.#footprints);
    }
    for (const { ring } of wanted ? look.volumes : []) {
      if (ring) L.polygon(ring, { ...OUTLINE, color: "#00e5ff", opacity: 0.7 }).addTo(this.#footprints);
    }
  }

  async shadeVoids(look, wanted) {
    const isLatest = this.#voidTurn();
    const voids = wanted ? await getJson(`${this.api}/looks/${look.index}/voids`) : [];
    if (!isLatest()) return;
    this.#voids.clearLayers();
    for (const rings of voids) L.polygon(rings, { ...OUTLINE, color: "#ff5c8a", fill: true, fillOpacity: 0.3 }).addTo(this.#voids);
  }

  highlight(ring) {
    this.#highlight.clearLayers();
    if (ring) L.polygon(ring, { ...OUTLINE, color: "#fff", weight: 2 }).addTo(this.#highlight);
  }

  #tileLayer({ index, bands }, pane) {
    const layer = L.tileLayer("", { pane, bounds: this.bounds, minZoom: this.minZoom, maxZoom: 4, maxNativeZoom: 0, noWrap: true });
    layer.getTileUrl = ({ x, y, z }) => address(`${this.api}/looks/${index}/tiles/${-z}/${y}/${x}`, { bands });
    layer.on("loading", () => setBusy(layer, true));
    layer.on("load", () => setBusy(layer, false));
    // An image's error has no message, so the tile is asked for again to learn the cause.
    layer.on("tileerror", ({ coords }) => request(layer.getTileUrl(coords)).catch((error) => showError(error.message)));
    return layer;
  }

  #divide() {
    const size = this.map.getSize();
    const x = (size.x * $("#swipe input").value) / 1000;
    const [start, end] = [[x, 0], size].map((point) => this.map.containerPointToLayerPoint(point));
    const left = this.map.containerPointToLayerPoint([0, 0]).x;
    const between = (from, to) => (this.#tiles.length > 1 ? `rect(${start.y}px, ${to}px, ${end.y}px, ${from}px)` : "");
    this.map.getPane("tilePane").style.clip = between(left, start.x);
    this.map.getPane("compared").style.clip = between(start.x, end.x);
    $("#divider").style.left = `${x}px`;
  }

  #showPosition({ lat: row, lng: col }) {
    const zoom = this.map.getZoom();
    const [a, b, c] = this.grid.forward.map(([down, across, constant]) => down * row + across * col + constant);
    const toDegrees = 180 / Math.PI;
    const [lat, lon] =
      this.grid.meridian === null
        ? [Math.atan2(c, (1 - E2) * Math.hypot(a, b)) * toDegrees, Math.atan2(b, a) * toDegrees]
        : [a / c, ((b / c + this.grid.meridian + 540) % 360) - 180];
    $("#position").textContent = `${degrees(lat, lon)} · ${metres(this.grid.pixel_size / 2 ** zoom)} a pixel`;
    $("#map").classList.toggle("magnified", zoom > 0.9);
  }
}
