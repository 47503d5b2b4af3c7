// The words on the page. Whatever comes from the stack or a bag is set as text, never as markup.

export const $ = (id) => document.getElementById(id);

const LOST = "No connection to sigi view, so driving has stopped. Trying again …";
const NEW_TOKEN = " If it was restarted, open the new address that it printed.";
const WHERE = [["outside the certified region", "error"], ["in the certified region", "info"], ["in the safe region", "ok"]];
const JOBS = { synthesis: "retrain", verification: "reverify" };

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a selection would be lost
}

const shortName = (path) => path.split("/").findLast(Boolean) ?? path;

function add(parent, tag) {
  return parent.appendChild(document.createElement(tag));
}

// Give `parent` one child for each text, of the tags in turn.
function fill(parent, tags, texts) {
  while (parent.children.length > texts.length) parent.lastChild.remove();
  texts.forEach((text, n) => write(parent.children[n] ?? add(parent, tags[n % tags.length]), text));
}

export function showStatus({ title, notice, reports, playback }, connected) {
  const control = reports.control;
  const mode = control?.tracking === "true" ? "manoeuvre" : control?.mode;
  const headline = connected ? (mode ?? (playback ? "recorded" : "no stack")) : "no connection";
  const level = !connected ? "error" : control?.level !== "ok" ? control?.level : control.mode === "balancing" ? "ok" : "info";
  write($("mode"), headline);
  $("mode").className = `badge ${level ?? ""}`;
  write($("title"), title);
  document.title = `Sigi: ${headline}`;
  // A recording's trouble comes and goes as it plays, and must not move the slider from under a finger.
  const trouble = !playback && control && control.level !== "ok" ? control.message : "";
  const next = trouble && ["fallen", "fault"].includes(control.mode) ? ". Once it is upright, Arm starts it again." : "";
  write($("notice"), connected ? notice || trouble + next : LOST + (location.search ? NEW_TOKEN : ""));
  $("notice").hidden = !$("notice").textContent;
  document.body.classList.toggle("recording", Boolean(playback));
  document.body.classList.toggle("stale", !connected || !(control || playback));
  $("controls").disabled = !connected || !control;
  $("arm").disabled = !connected || !control || control.mode === "balancing";
  $("disarm").disabled = false;
  $("shoving").hidden = !reports.sim;
}

export function showCertificate({ reports, region, playback }) {
  const control = reports.control ?? {};
  write($("controller"), control.controller ? `Controller: ${shortName(control.controller)}` : "Certificate");
  let words = "";
  if (control.certificate === "overridden") words = "UNCERTIFIED: this network runs by override.";
  else if (region) words = region.notice ?? `The checker accepts its ${region.model} certificate.`;
  else if (control.controller) words = "No region is drawn, since only networks have certificates.";
  const strongest = control.strongest_certificate ?? "none";
  if (![control.certificate, "none"].includes(strongest)) words += ` Its ${strongest} certificate applies too, and is drawn when required.`;
  if (control.checking === "true" && !playback) words += " Others are being checked.";
  if (control.delay_covered === "false") words += ` But ${control.delay_problem || "the robust certificate does not cover the delay"}.`;
  if (control.loading) words += ` Checking and loading ${shortName(control.loading)} …`;
  write($("certificate"), words);
  $("certificate").classList.toggle("error", control.certificate === "overridden");
  $("drawn").hidden = !region?.grids;
  fill($("statement"), ["li"], region?.statement ?? []);
  // The robust set also holds the estimator's states, which only the stack knows.
  const vetoed = region?.model === "robust" && region.kind && control.inside_region === "false";
  const [where, level] = WHERE[vetoed ? 0 : region?.kind] ?? ["", ""];
  write($("where"), where);
  Object.assign($("where"), { hidden: !where, className: `badge ${level}` });
}

export function showDiagnostics({ reports }) {
  const names = Object.keys(reports);
  const list = $("nodes");
  for (const row of [...list.children]) if (!names.includes(row.dataset.node)) row.remove();
  names.forEach((name, n) => {
    let row = list.children[n];
    if (row?.dataset.node !== name) {
      row = list.insertBefore(document.createElement("details"), row ?? null);
      row.dataset.node = name;
      row.append(document.createElement("summary"), document.createElement("dl"));
    }
    const { level = "", message = "", ...values } = reports[name];
    row.className = level;
    fill(row.firstChild, ["b", "span"], [name, ["ok", ""].includes(level) ? message : `${level}: ${message}`]);
    fill(row.lastChild, ["dt", "dd"], Object.entries(values).filter(([, value]) => value).flat());
  });
}

export function showJobs({ reports }) {
  for (const [node, action] of Object.entries(JOBS)) {
    const job = reports[node];
    const running = job?.state === "running";
    const noNetwork = action === "reverify" && reports.control?.certificate === "none";
    $(action).disabled = !job || running || noNetwork;
    $(node).hidden = !job || job.state === "idle";
    if ($(node).hidden) continue;
    $(node).querySelector(".row").hidden = !running;
    $(node).querySelector("progress").value = Number(job.progress) || 0;
    write($(node).querySelector("p"), `${$(action).textContent}: ${job.message}.${job.result ? ` It is in ${job.result}` : ""}`);
  }
}

// Offer the shipped controllers, every other that has run or been made, and a path to type.
export function showChoices({ reports, controllers = [] }) {
  const choice = $("choice");
  const running = reports.control?.controller;
  if (!choice.length) choice.add(new Option("a path …", ""));
  for (const name of [...controllers, running, ...Object.keys(JOBS).map((node) => reports[node]?.result)]) {
    if (name && ![...choice.options].some((option) => option.value === name)) {
      choice.add(new Option(shortName(name), name), choice.length - 1);
    }
  }
  if (running !== choice.dataset.running && running) choice.value = choice.dataset.running = running;
  const required = reports.control?.require;
  write($("require").options[0], required ? `keep requiring a ${required} proof` : "keep the requirement");
  $("path").hidden = choice.value !== "" || !running;
}

export function showPlayback({ playback }) {
  $("player").hidden = !playback;
  if (!playback) return;
  write($("play"), playback.playing ? "Pause" : "Play");
  write($("clock"), `${playback.time.toFixed(1)} / ${playback.duration.toFixed(1)} s`);
  $("seek").max = playback.duration;
  if (!$("seek").matches(":active")) $("seek").value = playback.time;
  if (!$("rate").matches(":focus")) $("rate").value = playback.rate;
}

let fading;

// A refusal stays long enough to be read, and a click dismisses it. One of disarming never fades.
export function showAnswer({ answer, success, message }) {
  write($("answer"), success ? message : `${answer.replace("_", " ")}: ${message}`);
  Object.assign($("answer"), { hidden: false, className: success ? "" : "error" });
  clearTimeout(fading);
  if (success || answer !== "disarm") fading = setTimeout(() => ($("answer").hidden = true), success ? 4000 : 30000);
}

// Say at once that a request waits for a stack, so that the button does not seem dead.
export function showWaiting(text) {
  write($("answer"), text);
  Object.assign($("answer"), { hidden: false, className: "error" });
  clearTimeout(fading);
}
