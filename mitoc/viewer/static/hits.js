// The frames at a point.

import { address, count, degrees, element, facts, lookName, metres, request, when } from "./page.js";

export function hitList(screener, { lat, lon, volumes, hits }) {
  const inVoid = volumes.length ? `This is a void in volume ${volumes.join(" and ")}.` : "No frame holds this point.";
  return [
    element("h2", {}, degrees(lat, lon)),
    element("p", { className: "muted" }, hits.length ? `${count(hits.length, "frame")}, nearest centre first` : inVoid),
    ...hits.map((hit, place) => card(screener, hit, place)),
  ];
}

function card(screener, hit, place) {
  const look = screener.scene.looks[hit.look_index];
  const pixel = (row, col) => row !== null && `row ${row.toFixed(1)}, col ${col.toFixed(1)}`;
  const isPiece = hit.full_row !== hit.row || hit.full_col !== hit.col;
  const archive = hit.archive.map(({ tag, ...fields }) => [tag, values(fields).join(", ")]);
  return element(
    "article",
    { className: "hit", ...screener.pointing(hit.ring) },
    element(
      "header",
      {},
      element("strong", {}, `${place + 1}. ${lookName(look)}${hit.volume === null ? "" : `, volume ${hit.volume}`}`),
      element("span", { className: "muted" }, `${metres(hit.distance)} off centre`),
    ),
    hit.present ? crop(screener, hit, look) : element("div", { className: "crop empty alert" }, "This frame is absent"),
    element("div", { className: "id" }, hit.image_id),
    facts([["Pixel", pixel(hit.row, hit.col)], ["Full image", isPiece && pixel(hit.full_row, hit.full_col)], ["Time", when(hit.time)]]),
    element(
      "details",
      {},
      element("summary", { className: "muted" }, "Metadata"),
      facts([
        ["Marking", hit.marking],
        ["Sensor", hit.sensor],
        ["Size", hit.present && `${hit.rows} × ${hit.cols}, ${count(hit.bands, "band")}, ${hit.bits}-bit ${hit.compression}`],
        ["Placed by", hit.placed_by],
        ["TREs", hit.tres?.join(" ")],
        ["File", hit.path],
        ["Segment", hit.segment],
        ...archive,
      ]),
    ),
  );
}

function values(fields) {
  return Object.values(fields).flatMap((value) => (typeof value === "string" ? value : values(value)));
}

function crop(screener, hit, look) {
  const src = address(`${screener.api}/components/${hit.index}/crop`, { at: [hit.row, hit.col], bands: look.chosenBands ?? null });
  const note = element("span", {}, "Loading…");
  const image = element("img", { src, alt: "", width: 256, height: 256, loading: "lazy" });
  const north = element("span", { className: "north", title: "North", hidden: hit.north === null }, "N");
  north.style.rotate = `${hit.north}deg`;
  const frame = element("div", { className: "crop" }, note, image, north);
  image.onload = () => {
    note.remove();
    frame.classList.add("loaded");
  };
  image.onerror = () => request(src).catch((error) => frame.replaceChildren(element("span", { className: "alert" }, error.message)));
  return frame;
}
