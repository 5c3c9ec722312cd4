"use strict";

// Older browsers leave a closed fold off the paper, whatever the style sheet says.
let opened = [];
addEventListener("beforeprint", () => {
  opened = [...document.querySelectorAll("details:not([open])")];
  for (const fold of opened) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of opened) fold.open = false;
});

function withCode(text) {
  const code = (textContent) => Object.assign(document.createElement("code"), { textContent });
  return text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? code(part) : part));
}

const stops = JSON.parse(document.getElementById("stops").textContent);
if (stops) {
  const slider = document.getElementById("threshold");
  const places = new Map(stops.keys.map((key, place) => [key, place]));
  const show = () => {
    const texts = stops.texts[slider.value];
    for (const element of document.querySelectorAll("[data-live]")) {
      const text = texts[places.get(element.dataset.live)];
      element.replaceChildren(...(element.classList.contains("prose") ? withCode(text) : [text]));
    }
    for (const [id, paths] of Object.entries(stops.marks)) {
      document.querySelector(`#${id} path`).setAttribute("d", paths[slider.value]);
    }
    slider.setAttribute("aria-valuetext", texts[places.get("threshold")]);
  };
  slider.addEventListener("input", show);
  for (const button of document.querySelectorAll("#control button")) {
    button.addEventListener("click", () => {
      slider.value = button.value;
      show();
    });
  }
  show();
  document.getElementById("control").hidden = false;
}
