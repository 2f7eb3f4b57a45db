// The view, as the page's address holds it. Places are in degrees, so a link outlasts a rebuild of its scene.

import { setTone, tone } from "./display.js";
import { toGround, toMap } from "./grid.js";
import { $ } from "./page.js";

const fixed = (numbers, digits) => numbers?.map((number) => +number.toFixed(digits));
const named = (frame) => frame && `${frame.index}:${frame.image_id}`;

export function linkTo(s) {
  const { map } = s.view;
  const { frame, northUp } = s.frameView;
  const inFrame = s.frameView.map.getCenter();
  const layers = ["footprints", "voids"].filter((name) => $(`#show-${name}`).checked);
  const view = {
    scene: s.number,
    look: s.look.index,
    compare: s.compared?.index,
    centre: s.scene.mapped ? fixed(toGround(s.scene.map, map.getCenter()), 8) : null,
    pixel: +(s.scene.map.pixel_size / 2 ** map.getZoom()).toPrecision(5),
    at: fixed(s.spot, 8),
    top: named(s.top),
    frame: named(frame),
    within: frame && fixed([inFrame.lat, inFrame.lng, s.frameView.map.getZoom()], 2),
    north: northUp ? 1 : null,
    sheet: s.sheetNorth ? null : "own",
    order: s.order === "time" ? "time" : null,
    bands: s.look.chosenBands,
    stretch: s.look.stretch,
    tone: tone().some(Boolean) ? tone() : null,
    show: [...layers, ...(s.time.isOn ? ["time"] : []), ...($("#side").hidden ? [] : ["tree"])].join() || "none",
    ...s.time.period,
    units: s.readout.form === "decimal" ? null : s.readout.form,
  };
  const given = Object.entries(view).filter(([, value]) => (value ?? "") !== "");
  return `#${String(new URLSearchParams(given)).replaceAll("%2C", ",")}`;
}

// Whatever an address lacks, or has wrong, takes its default.
export async function follow(s, wanted) {
  const numbers = (name, ...counts) => {
    const values = wanted.get(name)?.split(",").map(Number);
    return values?.every(Number.isFinite) && counts.includes(values.length) ? values : null;
  };
  const frameNamed = (name) => {
    const [, index, id] = wanted.get(name)?.match(/^(\d{1,9}):(.*)$/s) ?? [];
    return index ? s.get(`/named/${index}`, { id }).catch(() => null) : null;
  };
  const { looks, map: grid } = s.scene;
  const isWanted = (volume) => String(volume.number ?? "") === wanted.get("volume");
  const look = looks[numbers("look", 1)?.[0]] ?? looks.find((each) => each.volumes.some(isWanted)) ?? looks[0];
  const shown = (wanted.get("show") ?? "tree").split(",");
  for (const name of ["footprints", "voids"]) $(`#show-${name}`).checked = shown.includes(name);
  s.toggle("#side", "#show-side", shown.includes("tree"));
  Object.assign(s, { order: wanted.get("order") === "time" ? "time" : "best", sheetNorth: wanted.get("sheet") !== "own" });
  Object.assign(look, { chosenBands: numbers("bands", 1, 3), stretch: numbers("stretch", 2) });
  s.frameView.northUp = wanted.has("north");
  setTone(numbers("tone", 2) ?? [0, 0]);
  const [centre, spot] = [numbers("centre", 2), numbers("at", 2)];
  const [pixel] = numbers("pixel", 1) ?? [0];
  s.view.fit(look.volumes.find(isWanted)?.ring ?? look.bounds ?? s.view.bounds);
  if (centre && pixel > 0 && toMap(grid, centre)) s.view.map.setView(toMap(grid, centre), Math.log2(grid.pixel_size / pixel), { animate: false });
  s.look = look;
  if (wanted.has("start") && wanted.has("end")) s.time.period = { start: wanted.get("start"), end: wanted.get("end") };
  await s.time.turn(shown.includes("time"));
  s.choose(look, looks[numbers("compare", 1)?.[0]] ?? null);
  if (spot) await (centre ? s.locate(spot) : s.goTo(spot, { zoom: false }));
  const [top, frame] = await Promise.all(["top", "frame"].map(frameNamed));
  if (top?.ring) s.putOnTop(top);
  const first = !look.bounds && look.first !== null && { index: look.first };
  if (frame?.present || first) await s.openFrame(frame?.present ? frame : first);
  const within = frame?.present && numbers("within", 3);
  if (within) s.frameView.map.setView(within.slice(0, 2), within[2], { animate: false });
}
