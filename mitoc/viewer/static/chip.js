// Dragging a box, previewing its chip, and downloading it.

import { $, bytes, count, element, facts, lookName, metres, request } from "./page.js";

const MODES = { pixel: "the smallest windows", block: "the touched blocks", component: "whole frames" };

// Calls `finished` with the bounds of each box that is dragged with Shift down, or with the tool on.
export function enableBoxes({ map }, marks, finished, signal) {
  const surface = $("#map");
  let start, outline;
  const here = (event) => L.latLngBounds(start, map.mouseEventToLatLng(event));
  const begin = (event) => {
    if (event.button || !(event.shiftKey || isDrawing()) || event.target.closest(".leaflet-control")) return;
    event.preventDefault(); // no mouse events follow, so Leaflet does not pan
    map.dragging.disable();
    surface.setPointerCapture(event.pointerId);
    start = map.mouseEventToLatLng(event);
    outline = L.rectangle([start, start], { color: "#5cb8ff", weight: 2, fillOpacity: 0.12, interactive: false });
    marks.clearLayers().addLayer(outline);
  };
  const end = (event) => {
    if (!start) return;
    const bounds = here(event);
    const dragged = map.latLngToContainerPoint(start).distanceTo(map.mouseEventToContainerPoint(event)) > 4;
    start = null;
    map.dragging.enable();
    if (!dragged) return marks.clearLayers();
    // The browser sends a click after the drag, and that is not a request for the frames there.
    const swallow = (click) => click.stopPropagation();
    addEventListener("click", swallow, true);
    setTimeout(() => removeEventListener("click", swallow, true));
    setDrawing(false);
    finished(bounds);
  };
  surface.addEventListener("pointerdown", begin, { signal, capture: true });
  surface.addEventListener("pointermove", (event) => start && outline.setBounds(here(event)), { signal });
  surface.addEventListener("pointerup", end, { signal });
}

export const isDrawing = () => $("#map").classList.contains("drawing");

export function setDrawing(on) {
  $("#map").classList.toggle("drawing", on);
  $("#draw").setAttribute("aria-pressed", on);
}

export function chipPanel(screener, box, preview) {
  const { look, mode, scene } = screener;
  const size = [box[3] - box[1], box[2] - box[0]].map((side) => metres(side * scene.map.pixel_size));
  const modes = Object.entries(MODES).map(([name, meaning]) => {
    const radio = element("input", { type: "radio", name: "mode", value: name, checked: name === mode, onchange: () => screener.setMode(name) });
    return element("div", {}, element("label", {}, radio, ` ${name}`, element("span", { className: "muted" }, `: ${meaning}`)));
  });
  const incomplete = preview.absent.length > 0 || scene.problems.length > 0;
  const regardless = element("input", { type: "checkbox", onchange: () => update() });
  const notes = element("div", { className: "alert" });
  const button = element("button", { id: "download", className: "primary" }, "Download chip");
  const update = () => (button.disabled = !preview.count || preview.too_large || (incomplete && !regardless.checked));
  update();
  button.onclick = async () => {
    Object.assign(button, { disabled: true, textContent: "Cutting…" });
    try {
      const warnings = await download(`${screener.api}/looks/${look.index}/chip`, { box, mode, regardless: regardless.checked ? 1 : null });
      notes.replaceChildren(...warnings.map((warning) => element("p", {}, warning)));
    } finally {
      button.textContent = "Download chip";
      update();
    }
  };
  const pieces = preview.pieces.map(({ image_id, rows, cols, ring }) =>
    element("li", screener.pointing(ring), element("div", { className: "id" }, image_id), element("span", { className: "muted" }, `${rows} × ${cols} pixels`)),
  );
  return [
    element("h2", {}, `Chip from ${lookName(look).toLowerCase()}`),
    facts([["Box", size.join(" × ")], ["Frames", preview.count], ["Size", preview.count > 0 && `about ${bytes(preview.bytes)}, and a composite`]]),
    element("p", {}, modes),
    !preview.count && !preview.absent.length && element("p", { className: "alert" }, "The box touches no frame."),
    preview.too_large && element("p", { className: "alert" }, "This is over 1 GB. Draw a smaller box, or use the command below."),
    preview.absent.length > 0 &&
      element("details", { className: "alert" }, element("summary", {}, `${count(preview.absent.length, "frame")} absent`), element("div", { className: "id" }, preview.absent.join(" "))),
    incomplete && preview.count > 0 && element("label", {}, regardless, " Go on without absent or broken frames"),
    button,
    notes,
    preview.command && element("code", { className: "command" }, preview.command),
    element("ul", {}, pieces),
  ];
}

async function download(path, query) {
  const response = await request(path, query);
  const href = URL.createObjectURL(await response.blob());
  const isZip = response.headers.get("Content-Disposition").includes(".zip");
  element("a", { href, download: isZip ? "chip.zip" : "chip.ntf" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return JSON.parse(response.headers.get("X-Mitoc-Warnings"));
}
