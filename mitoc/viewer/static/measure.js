// Distance and area, which the server works out on the ground.

import { pair } from "./grid.js";
import { metres, press, turns } from "./page.js";
import { cased } from "./surface.js";

const MOST_POINTS = 80;

const squareMetres = (area) => (area >= 1e6 ? `${(area / 1e6).toFixed(3)} km²` : `${(+area.toPrecision(4)).toLocaleString("en")} m²`);

export class Measure {
  isOn = false;
  #points = [];
  #drawn = L.layerGroup();
  #nextTurn = turns();

  constructor(screener) {
    this.screener = screener;
    this.#drawn.addTo(screener.view.map);
  }

  turn(on) {
    this.isOn = on;
    this.#points = [];
    press("#measure", on);
    return this.#draw();
  }

  add(point) {
    if (this.#points.length < MOST_POINTS) this.#points.push(pair(point).map((value) => +value.toFixed(1)));
    return this.#draw();
  }

  undo() {
    this.#points.pop();
    return this.#draw();
  }

  async #draw() {
    const isLatest = this.#nextTurn();
    const points = this.#points;
    const style = { color: "#7dffb0" };
    this.#drawn.clearLayers();
    if (points.length > 2) this.#drawn.addLayer(L.polygon(points, { ...style, weight: 1, dashArray: "4 5", fillOpacity: 0.12, interactive: false }));
    if (points.length > 1) this.#drawn.addLayer(cased(L.polyline, points, style));
    for (const point of points) this.#drawn.addLayer(cased(L.circleMarker, point, { ...style, radius: 2.5 }));
    if (points.length < 2) return this.screener.hint(this.isOn ? "Click along the way, or press Enter at each point. Backspace takes one back, and Esc ends." : "");
    const { length, area, over_terrain } = await this.screener.get("/measure", { path: points.flat() });
    const parts = [`Length ${metres(length)}`, over_terrain && `${metres(over_terrain)} over the terrain`, area !== null && `area ${squareMetres(area)}`];
    if (isLatest()) this.screener.hint(parts.filter(Boolean).join(" · "));
  }
}
