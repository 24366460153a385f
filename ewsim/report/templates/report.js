// The filters, and the readout of a mark. Everything else on the page works without this.
const form = document.getElementById("filters");
const readout = document.getElementById("readout");
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function applyFilters() {
  const wanted = all("select", form).map((select) => select.value);
  const methods = all("input:checked", form).map((box) => box.value);
  for (const element of all("[data-scenario]")) {
    const own = element.dataset.scenario.split(" ");
    element.hidden = wanted.some((value, i) => value !== "" && own[i] !== "-1" && own[i] !== value);
  }
  for (const row of all("[data-method]")) row.hidden = !methods.includes(row.dataset.method);
  for (const group of all("[data-group]")) {
    group.hidden = !group.querySelector("[data-method]:not([hidden]) [data-scenario]:not([hidden])");
  }
  const isWhole = wanted.every((value) => value === "") && !form.querySelector("input:not(:checked)");
  document.getElementById("filtered").hidden = isWhole;
}

function showMark(event) {
  const text = event.target.closest(".strip i")?.dataset.text;
  readout.hidden = !text;
  readout.textContent = text ?? "";
}

// A title would appear late on top of the readout, and not at all under a finger.
for (const mark of all(".strip i[title]")) {
  mark.dataset.text = mark.title;
  mark.setAttribute("role", "img");
  mark.setAttribute("aria-label", mark.title);
  mark.removeAttribute("title");
}
form.hidden = false;
form.addEventListener("change", applyFilters);
document.addEventListener("pointerover", showMark);
