// Brightness and contrast, which the browser applies; and the choice of bands.

import { $, element } from "./page.js";

export function tone() {
  return ["#brightness", "#contrast"].map((slider) => $(slider).valueAsNumber);
}

export function setTone(values = tone()) {
  [$("#brightness").value, $("#contrast").value] = values;
  const [brightness, contrast] = tone().map((value) => 3 ** (value / 100));
  $("#screener").style.setProperty("--tone", tone().some(Boolean) ? `brightness(${brightness}) contrast(${contrast})` : "none");
}

export function drawBands(look, changed) {
  if (look.band_names.length < 2) return $("#bands").replaceChildren();
  const chosen = look.chosenBands ?? look.bands;
  const choose = (bands) => {
    look.chosenBands = String(bands) === String(look.bands) ? null : bands;
    look.stretch = null;
    changed();
  };
  const picker = (band, place) => {
    const options = look.band_names.map((name, index) => element("option", { value: index + 1, selected: index + 1 === band }, `${index + 1} ${name}`));
    const ariaLabel = chosen.length === 1 ? "Band" : ["Red", "Green", "Blue"][place];
    return element("select", { id: `band-${place}`, ariaLabel, title: ariaLabel, onchange: (event) => choose(chosen.with(place, +event.target.value)) }, options);
  };
  const colour = look.bands.length === 3 ? look.bands : [1, 2, Math.min(3, look.band_names.length)];
  const grey = element("input", { id: "grey", type: "checkbox", checked: chosen.length === 1, onchange: () => choose(grey.checked ? [chosen[0]] : colour) });
  const focused = $("#bands :focus")?.id;
  $("#bands").replaceChildren(element("span", { className: "muted" }, "Bands"), ...chosen.map(picker), element("label", {}, grey, " Grey"));
  if (focused) $(`#${focused}`)?.focus();
}
