// Named marks. They outlast a scene that is opened anew, and the page warns before it loses any that are not saved.

import { toMap } from "./grid.js";
import { $, button, count, degrees, download, element, request, showWarnings } from "./page.js";
import { cased } from "./surface.js";

const PIECE = 1320; // bytes, which in Base64 keep an address under the server's limit
const MOST_BYTES = 2_000_000;
const MOST_LABELS = 150;
const MOST_LISTED = 300;

const marks = [];
let unsaved = false;
let radius = 25;

addEventListener("beforeunload", (event) => unsaved && marks.length && event.preventDefault());

export class Marks {
  #drawn = L.layerGroup();

  constructor(screener) {
    this.screener = screener;
    this.#drawn.addTo(screener.view.map);
    screener.view.map.on("moveend", () => this.draw());
  }

  async add([lat, lon]) {
    marks.push({ name: `Mark ${marks.length + 1}`, lat, lon });
    unsaved = true;
    await this.#changed();
    $("#results li:last-child input")?.select();
  }

  draw() {
    const { view, scene } = this.screener;
    const inView = view.map.getBounds().pad(0.2);
    const shown = marks.map((mark) => [mark, toMap(scene.map, [mark.lat, mark.lon])]).filter(([, point]) => point && inView.contains(point));
    this.#drawn.clearLayers();
    for (const [mark, point] of shown) {
      this.#drawn.addLayer(cased(L.circleMarker, point, { radius: 5, color: "#ff7ad9" }));
      const label = { permanent: true, direction: "right", offset: [4, 0] };
      if (shown.length <= MOST_LABELS) this.#drawn.addLayer(L.tooltip(label).setLatLng(point).setContent(element("span", {}, mark.name)));
    }
  }

  panel() {
    const crs = element("input", { id: "marks-crs", placeholder: "CRS of X, Y", ariaLabel: "The CRS of X and Y columns", maxLength: 12 });
    const file = element("input", { id: "marks-file", type: "file", hidden: true, onchange: () => this.#load(file.files[0], crs.value.trim()) });
    const size = element("input", { id: "radius", type: "number", min: 1, value: radius, onchange: () => (radius = size.valueAsNumber) });
    const save = (form) => async () => {
      await this.#download("export", { form });
      unsaved = false;
    };
    const disabled = !marks.length;
    return [
      this.screener.heading(count(marks.length, "mark")),
      element("div", { className: "controls" }, button("Add", () => this.screener.mark(), { id: "add-mark", title: "K" }), button("Load…", () => file.click()), crs, file),
      element("div", { className: "controls" }, button("Save GeoJSON", save("geojson"), { disabled }), button("Save CSV", save("csv"), { disabled })),
      element("div", { className: "controls" }, button("Chip all", () => this.#download("chips", { radius }), { disabled }), element("label", {}, size, " m around")),
      disabled && element("p", { className: "muted" }, "Add puts a mark at the spot, or else in the middle. Load takes any file that --points takes."),
      marks.length > MOST_LISTED && element("p", { className: "muted" }, `The last ${MOST_LISTED} are listed.`),
      element("ul", {}, marks.slice(-MOST_LISTED).map((mark) => this.#row(mark))),
    ];
  }

  #row(mark) {
    const name = element("input", { value: mark.name, maxLength: 200, ariaLabel: "Name", title: degrees(mark.lat, mark.lon) });
    name.oninput = () => {
      mark.name = name.value;
      unsaved = true;
      this.draw();
    };
    name.addEventListener("keydown", (event) => event.key === "Enter" && name.blur());
    const remove = () => {
      marks.splice(marks.indexOf(mark), 1);
      unsaved = true;
      return this.#changed();
    };
    return element("li", { className: "mark" }, name, button("Go", () => this.screener.goTo([mark.lat, mark.lon], { sheet: false })), button("✕", remove, { ariaLabel: "Remove" }));
  }

  #changed() {
    this.draw();
    return this.screener.showMarks(true);
  }

  async #load(file, crs) {
    if (file.size > MOST_BYTES) throw new Error(`${file.name} is over 2 MB. Use mitoc crops or mitoc chip for so long a list.`);
    $("#marks-file").files = new DataTransfer().files; // so that the same file can be chosen again
    const parcel = await this.#handOver(new Uint8Array(await file.arrayBuffer()));
    const loaded = await this.screener.get(`${parcel}/marks`, { name: file.name.slice(0, 100), crs });
    marks.push(...loaded.marks);
    showWarnings(loaded.warnings);
    await this.#changed();
  }

  async #download(what, query) {
    const parcel = await this.#handOver(new TextEncoder().encode(JSON.stringify(marks.map(({ name, lat, lon }) => [name, lat, lon]))));
    showWarnings(await download(`${this.screener.api}${parcel}/${what}`, query));
  }

  async #handOver(bytes) {
    const parcel = `/parcels/${crypto.getRandomValues(new Uint32Array(1))[0]}`;
    for (let offset = 0; !offset || offset < bytes.length; offset += PIECE) {
      const data = btoa(String.fromCharCode(...bytes.subarray(offset, offset + PIECE))).replaceAll("+", "-").replaceAll("/", "_");
      await request(this.screener.api + parcel, { offset, data }, { method: "PUT" });
    }
    return parcel;
  }
}
