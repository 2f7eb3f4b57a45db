// One frame over the whole stage: its own pixels, or turned to north on the map's grid.

import { toMap } from "./grid.js";
import { $, button, count, element, facts, metres, when } from "./page.js";
import { Surface, coarsest } from "./surface.js";

export class FrameView extends Surface {
  frame = null;
  northUp = false;
  #tiles = null;
  #anchor = null; // where the spot is in this frame

  constructor(screener) {
    super("frame", 1);
    this.screener = screener;
  }

  get isMapped() {
    return this.northUp && Boolean(this.frame.ring);
  }

  get bounds() {
    return this.isMapped ? this.frame.ring : [[0, 0], [this.frame.rows, this.frame.cols]];
  }

  // `frame` is a hit where there is a spot, and that stays in the middle at the same zoom.
  show(frame, { centre = true } = {}) {
    const wasOpen = Boolean(this.frame);
    this.frame = frame;
    $("#frame").hidden = false;
    this.map.invalidateSize({ animate: false });
    const size = this.#size(frame);
    this.#anchor = this.screener.spot && frame.row !== undefined ? this.#spotIn(frame) : null;
    this.map.options.minZoom = coarsest(...size);
    if (centre) {
      this.#tiles?.off("loading tileerror"); // it is on its way out
      if (!this.isMapped) this.drop(this.#tiles);
      if (this.#anchor) this.map.setView(this.#anchor, wasOpen ? this.map.getZoom() : 0, { animate: false });
      else this.fit(this.bounds);
    }
    const layer = this.addTiles(this.#path(frame), this.#style(frame), size, { within: this.isMapped ? frame.ring : null });
    this.#tiles = this.swap(this.#tiles, layer);
    this.showSpot(this.#anchor);
  }

  hide() {
    this.drop(this.#tiles);
    this.keepReady([]);
    this.frame = null;
    $("#frame").hidden = true;
  }

  // Fetches what these hits' frames will show, once this one is drawn, so that a step to one is quick.
  prepare(hits) {
    const { spot } = this.screener;
    const tilesOf = (hit) => this.tilesAround(this.#spotIn(hit), this.#path(hit), this.#style(hit), this.#size(hit));
    this.#tiles.on("load", () => this.frame && this.screener.spot === spot && this.keepReady(hits.flatMap(tilesOf)));
  }

  #size(frame) {
    const { rows, cols } = this.isMapped ? this.screener.scene.map : frame;
    return [rows, cols];
  }

  #spotIn(hit) {
    return this.isMapped ? toMap(this.screener.scene.map, this.screener.spot) : [hit.row, hit.col];
  }

  #path(frame) {
    return `${this.screener.api}/components/${frame.index}/${this.isMapped ? "tiles" : "pixels"}`;
  }

  #style(frame) {
    return this.screener.style(this.screener.scene.looks[frame.look_index]);
  }
}

export function frameCaption(screener) {
  const { frame, northUp } = screener.frameView;
  const hits = screener.steps;
  const place = hits.findIndex((hit) => hit.index === frame.index);
  return [
    place >= 0 && hits.length > 1 && [
      button("←", () => screener.step(-1), { ariaLabel: "The frame before", title: "Left arrow" }),
      element("span", { id: "step" }, `${place + 1} of ${hits.length}`),
      button("→", () => screener.step(1), { ariaLabel: "The next frame", title: "Right arrow" }),
    ],
    element("span", { className: "name", title: frame.image_id }, frame.name),
    element("span", { className: "muted", title: when(frame.time) }, frame.time?.slice(11, 19)),
    frame.hidden && element("span", { className: "alert" }, "Terrain hides the spot"),
    frame.ring ? button("North up", () => screener.turnNorth(), { ariaPressed: String(northUp), title: "N" }) : element("span", { className: "alert" }, "It has no position"),
    button("Headers", () => screener.showHeaders(), { title: "H" }),
    button("✕", () => screener.closeFrame(), { ariaLabel: "Back to the map", title: "Esc" }),
  ];
}

export function headerPanel(screener, frame, hit) {
  const pixel = (row, col) => typeof row === "number" && `row ${row.toFixed(1)}, col ${col.toFixed(1)}`;
  const part = (name, ...content) => element("details", {}, element("summary", {}, name), ...content);
  const tre = ({ tag, fields, data, fault }) => part(tag, fault && element("p", { className: "alert" }, fault), fields ? fieldList(fields) : facts([["Text", data]]));
  return [
    screener.heading(frame.name),
    facts([
      ["Image ID", frame.image_id],
      ["Marking", frame.marking],
      ["Time", when(frame.time)],
      ["Size", `${frame.rows} × ${frame.cols}, ${count(frame.bands, "band")}, ${frame.bits}-bit ${frame.compression}`],
      ["The spot", pixel(hit.row, hit.col)],
      ["Full image", hit.full_row !== hit.row && pixel(hit.full_row, hit.full_col)],
      ["Off centre", hit.distance !== undefined && metres(hit.distance)],
      ["Off nadir", typeof hit.off_nadir === "number" && `${hit.off_nadir.toFixed(1)}°`],
      ["Placed by", frame.placed_by],
      ["File", frame.path],
    ]),
    element("div", { className: "headers" }, frame.headers.flatMap(({ name, fields, tres }) => [part(name, fieldList(fields)), element("div", {}, tres.map(tre))])),
  ];
}

function fieldList(fields) {
  const rows = (record, prefix) =>
    Object.entries(record).flatMap(([name, value]) =>
      typeof value === "string" ? [[prefix + name, value.slice(0, 400)]] : value.slice(0, 100).flatMap((group, at) => rows(group, `${prefix}${at + 1}. `)),
    );
  return facts(rows(fields, ""));
}
