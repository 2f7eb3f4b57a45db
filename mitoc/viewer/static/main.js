// Chooses between the library's search and a scene, going by the address.

import { showLibrary } from "./library.js";
import { $, element, getJson, showError, showMarking, turns } from "./page.js";
import { Screener } from "./screener.js";

addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  showError(event.reason?.message ?? String(event.reason));
});

const sources = await getJson("/api/sources").catch((error) => showError(error.message));
const nextTurn = turns();
let screener;

async function route() {
  const isLatest = nextTurn();
  const wanted = new URLSearchParams(location.hash.slice(1));
  const number = Number(wanted.get("scene") ?? 0);
  const searching = Boolean(sources.library) && !wanted.has("scene");
  screener?.close();
  screener = null;
  $("#errors").replaceChildren();
  $("#library").hidden = !searching;
  $("#screener").hidden = searching;
  $("#scenes").value = number;
  showMarking($("#banner"), sources.marking);
  document.title = `${sources.library ?? "Scene"} - mitoc`;
  if (searching) return showLibrary(sources.library);
  const scene = await getJson(`/api/scenes/${number}`);
  if (!isLatest()) return;
  showMarking($("#banner"), scene.marking);
  document.title = `${scene.scene_id} - mitoc`;
  screener = new Screener(`/api/scenes/${number}`, scene, wanted);
}

if (sources) {
  $("#back").hidden = !sources.library;
  $("#scenes").hidden = sources.scenes.length < 2;
  $("#scene-name").hidden = !$("#scenes").hidden;
  $("#scenes").append(...sources.scenes.map((name, number) => element("option", { value: number }, name)));
  $("#scenes").onchange = (event) => (location.hash = `scene=${event.target.value}`);
  addEventListener("hashchange", route);
  route();
}
