// The position under the pointer, in the form that the user has chosen.

import { $ } from "./page.js";

const FORMS = { decimal: "Degrees", dms: "DMS", mgrs: "MGRS", utm: "UTM" };

export class Readout {
  #wanted = null;
  #asking = null;
  #latest = null;

  constructor(form) {
    this.form = Object.hasOwn(FORMS, form) ? form : "decimal";
    this.#draw();
  }

  // `ask` fetches the position. One request is under way at a time, and it is always the newest.
  follow(ask, remark) {
    this.#wanted = { ask, remark };
    this.#asking ??= this.#catchUp();
  }

  change() {
    const forms = Object.keys(FORMS);
    this.form = forms[(forms.indexOf(this.form) + 1) % forms.length];
    this.#draw();
  }

  async copy() {
    await this.#asking;
    if (this.#latest?.decimal) await navigator.clipboard.writeText(this.#text);
    return this.#latest?.decimal && this.#text;
  }

  get #text() {
    return this.#latest?.[this.form] ?? this.#latest?.decimal;
  }

  async #catchUp() {
    while (this.#wanted) {
      const { ask, remark } = this.#wanted;
      this.#wanted = null;
      this.#latest = { ...(await ask().catch(() => null)), remark };
      this.#draw();
    }
    this.#asking = null;
  }

  #draw() {
    const { height, ground, remark } = this.#latest ?? {};
    const above = typeof height === "number" && `${height.toFixed(1)} m HAE${ground === "assumed" ? " (assumed)" : ""}`;
    $("#position").textContent = [this.#text, above, remark].filter(Boolean).join(" · ");
    $("#units").textContent = FORMS[this.form];
  }
}
