// Joins the parts: frames from the link go to the panels and the pictures, and buttons go back.

import { drawSlices, drawStrips } from "./charts.js";
import { Keys } from "./keys.js";
import { Link } from "./link.js";
import * as panels from "./panels.js";
import { Scene } from "./scene.js";

const { $ } = panels;
const NO_STACK = "No stack is in sight. Any that appears within 10 s will be disarmed …";
const ARGUMENTS = {
  select: () => ({ controller: $("choice").value || $("path").value.trim(), require: $("require").value }),
  push: () => ({ impulse: $("impulse").valueAsNumber }),
  retrain: () => ({ activate: $("activate").checked }),
  reverify: () => ({ model: $("model").value, activate: $("activate").checked }),
};

const shown = { title: "", notice: "", reports: {}, body: null, region: null };
let [samples, format] = [[], { columns: [], window: 10 }];
const scene = new Scene($("scene"));

// Each picture has the least time between its drawings in ms, and is drawn when seen and changed.
const pictures = {
  scene: { period: 0, draw: () => shown.body && samples.length && scene.draw(shown.body, samples.at(-1)) },
  strips: { period: 100, draw: () => drawStrips($("strips"), samples, format.window) },
  slices: { period: 150, draw: () => shown.region?.grids && drawSlices($("slices"), shown.region) },
};
const sight = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) pictures[target.id].seen = isIntersecting;
});
const size = new ResizeObserver((entries) => entries.forEach(({ target }) => (pictures[target.id].due = true)));
for (const id in pictures) [sight, size].forEach((observer) => observer.observe($(id)));

const keys = new Keys($("pad"), () => link.sendKeys());
const link = new Link({
  keys: () => keys.signs().map((sign) => sign * $("pace").valueAsNumber),
  answer: panels.showAnswer,
  lost: showPanels,
  frame({ clock, restart, samples: rows, ...changes }) {
    Object.assign(shown, changes);
    if (restart) {
      [samples, format] = [[], restart];
      scene.restart();
    }
    for (const row of rows) {
      samples.push(Object.fromEntries(format.columns.map((name, n) => [name, row[n]])));
      scene.add(samples.at(-1));
    }
    samples = samples.filter((sample) => sample.time >= samples.at(-1).time - format.window);
    if (restart || rows.length || "body" in changes) pictures.scene.due = pictures.strips.due = true;
    if ("region" in changes) pictures.slices.due = true;
    showPanels();
  },
});

function showPanels() {
  panels.showStatus(shown, link.up);
  panels.showCertificate(shown);
  panels.showDiagnostics(shown);
  panels.showJobs(shown);
  panels.showChoices(shown);
  panels.showPlayback(shown);
  keys.enable(link.up && !shown.playback && shown.reports.control?.mode === "balancing");
}

// Drawing takes at most half of the time, so that a slow computer still answers with its keys.
async function animate() {
  for (;;) {
    await new Promise(requestAnimationFrame);
    for (const picture of Object.values(pictures)) {
      const begun = performance.now();
      if (!picture.due || !picture.seen || begun - picture.drawn < picture.period) continue;
      [picture.due, picture.drawn] = [false, begun];
      try {
        await picture.draw();
      } catch (error) {
        reportError(error); // the other pictures go on
      }
      await new Promise((resume) => setTimeout(resume, Math.min(500, performance.now() - begun)));
    }
  }
}

for (const button of document.querySelectorAll("[data-action]")) {
  button.addEventListener("click", () => {
    const { action } = button.dataset;
    if (action === "push" && !$("impulse").reportValidity()) return;
    $("answer").hidden = true;
    if (action === "disarm" && link.up && !shown.reports.control) panels.showWaiting(NO_STACK);
    link.request(action, ARGUMENTS[action]?.());
  });
}
// After a click, the keys drive again, and Space does not repeat that click.
addEventListener("pointerup", (event) => event.target.matches?.("button, #pace") && event.target.blur());
// The keys would otherwise go on choosing from a list, in place of driving.
addEventListener("pointerdown", (event) => event.target.matches?.("select") && event.target.addEventListener("change", () => event.target.blur(), { once: true }));
$("answer").addEventListener("click", () => ($("answer").hidden = true));
$("play").addEventListener("click", () => link.request(shown.playback.playing ? "pause" : "play"));
$("seek").addEventListener("input", () => link.request("seek", { time: $("seek").valueAsNumber }));
$("rate").addEventListener("change", () => link.request("rate", { rate: Number($("rate").value) }));
animate();
