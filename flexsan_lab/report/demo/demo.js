"use strict";
const $ = (id) => document.getElementById(id);
const SPLIT = { 0: ["gnb", "0 gNB"], 2: ["du", "2 DU"], null: ["off", "not served"] };
const number = (value, digits = 0, unit = "") => (value == null ? "–" : value.toFixed(digits) + unit);
const isLate = (user) => user.on_time_pct != null && user.on_time_pct < 95;
let dragging = false;
let state = null;
let refusal = { text: "", until: 0 };

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = tag === "svg" || parent instanceof SVGElement;
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function canvas(id) {
  const svg = $(id);
  svg.replaceChildren();
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  return { svg, rem, width: svg.clientWidth, height: svg.clientHeight };
}

// A missing value breaks the line: it is not drawn as zero.
function trace(svg, points, classes) {
  const steps = points.map(([x, y], i) => (y == null ? "" : `${points[i - 1]?.[1] == null ? "M" : "L"}${x},${y}`));
  add(svg, "path", { d: steps.join(""), class: `trace ${classes}` });
}

function axes(id, [from, to], ticks, unit) {
  const { svg, rem, width, height } = canvas(id);
  const x = (value) => 2.8 * rem + ((width - 3.4 * rem) * (value - from)) / (to - from || 1);
  const y = (value) => height - 1.1 * rem - ((height - 1.7 * rem) * value) / ticks.at(-1);
  for (const tick of ticks) {
    add(svg, "line", { x1: x(from), x2: x(to), y1: y(tick), y2: y(tick), class: "rule" });
    add(svg, "text", { x: 2.4 * rem, y: y(tick) + 0.3 * rem, "text-anchor": "end", class: "label" }, tick + unit);
  }
  add(svg, "text", { x: x(from), y: height - 2, class: "label" }, `${from.toFixed(0)} s`);
  add(svg, "text", { x: x(to), y: height - 2, "text-anchor": "end", class: "label" }, `${to.toFixed(0)} s`);
  return { svg, rem, x, y };
}

function drawPass({ about, frame }) {
  const { svg, rem, x, y } = axes("pass", [0, about.pass_s], [0, 45, 90], "°");
  const step = about.pass_s / about.elevation_deg.length;
  trace(svg, about.elevation_deg.map((degrees, i) => [x(i * step), y(Math.max(degrees, 0))]), "off");
  add(svg, "circle", { cx: x(frame.pass_s), cy: y(Math.max(frame.elevation_deg, 0)), r: 0.5 * rem, class: "solid" });
  $("pass-now").textContent = `${number(frame.pass_s)} s · ${number(frame.elevation_deg)}° · ${frame.range_km} km`;
}

function drawLoad({ about, frame: { plan } }) {
  const fullScale = 3;
  $("score").textContent = `${plan.users} users`;
  $("tier").textContent = `· ${plan.tier} load · ${plan.method.toUpperCase()}`;
  const bars = { score: (100 * plan.score) / fullScale, compute: plan.compute_pct, band: plan.band_pct };
  for (const [name, percent] of Object.entries(bars)) {
    $(`${name}-bar`).style.width = `${Math.min(percent, 100)}%`;
    $(`${name}-text`).textContent = name === "score" ? number(plan.score, 2) : number(percent, 0, "%");
  }
  if (!$("score-track").querySelector("u"))
    for (const threshold of about.thresholds) add($("score-track"), "u").style.left = `${(100 * threshold) / fullScale}%`;
}

function drawAdmission({ frame, history }) {
  const names = { flexsan: frame.controls.solver.toUpperCase(), gnb: "static gNB", du: "static DU" };
  $("admitted").replaceChildren();
  for (const [key, name] of Object.entries(names))
    add($("admitted"), "span", { class: key }, `${name} ${frame.plan.admitted[key]}`);
  const { svg, x, y } = axes("admission", [history[0][0], history.at(-1)[0]], [0, 50, 100], "%");
  for (const [i, classes] of [[2, "du dashed"], [1, "gnb dashed"], [0, "flexsan"]])
    trace(svg, history.map(([at, shares]) => [x(at), y(shares[i])]), classes);
}

function drawTopology({ frame }) {
  const { svg, rem, width, height } = canvas("topology");
  const { real, plan, controls } = frame;
  const at = { gnb: [0.27 * width, 1.3 * rem], du: [0.73 * width, 1.3 * rem] };
  const ground = 0.3 * height;
  const box = ([x, y], name, classes) => {
    add(svg, "rect", { x: x - 3.6 * rem, y: y - rem, width: 7.2 * rem, height: 2 * rem, rx: 6, class: `solid ${classes}` });
    add(svg, "text", { x, y: y + 0.3 * rem, "text-anchor": "middle", class: "inverse" }, name);
  };
  const core = [3.7 * rem, ground], cu = [width - 3.7 * rem, ground], row = 0.56 * height;
  const feeder = controls.feeder_cut ? "bad dashed" : "";
  trace(svg, [at.gnb, core], feeder || "gnb");
  trace(svg, [at.du, cu], feeder || "du");
  trace(svg, [cu, core], "off thin");
  const radius = Math.min(rem, width / real.length / 2.3);
  real.forEach((user, i) => {
    const x = (width * (i + 0.5)) / real.length, [kind] = SPLIT[user.split];
    if (user.split != null) trace(svg, [at[kind], [x, row]], `${kind} thin`);
    if (user.changing && user.wanted != null) trace(svg, [at[SPLIT[user.wanted][0]], [x, row]], "off thin dashed");
    add(svg, "circle", { cx: x, cy: row, r: radius, class: `solid ${kind}`, "data-user": user.id });
    add(svg, "text", { x, y: row + 0.3 * rem, "text-anchor": "middle", class: "inverse" }, i + 1);
  });
  box(at.gnb, "on-board gNB", "gnb");
  box(at.du, "on-board DU", "du");
  box(core, "core", "off");
  box(cu, "ground CU", "du");

  const planned = (split) => real.filter((user) => user.wanted === split).length;
  const simulated = {
    gnb: plan.admitted.flexsan - plan.on_du - planned(0),
    du: plan.on_du - planned(2),
    off: plan.users - plan.admitted.flexsan - planned(null),
  };
  const total = plan.users - real.length, top = row + 3.6 * rem;
  add(svg, "text", { x: 0, y: row + 1.9 * rem, class: "label" }, `● ${real.length} real UEs, with real packets`);
  const counts = `${simulated.gnb} gNB, ${simulated.du} DU, ${simulated.off} rejected`;
  add(svg, "text", { x: 0, y: row + 3.1 * rem, class: "label", id: "simulated" }, `○ ${total} simulated: ${counts}`);
  const pitch = Math.sqrt((width * (height - top)) / Math.max(total, 400)) * 0.93, columns = Math.floor(width / pitch);
  Object.entries(simulated).flatMap(([kind, count]) => Array(count).fill(kind)).forEach((kind, i) => {
    const [cx, cy] = [((i % columns) + 0.5) * pitch, top + (Math.floor(i / columns) + 0.5) * pitch];
    add(svg, "circle", { cx, cy, r: pitch * 0.3, class: `hollow ${kind}` });
  });
  $("feeder").textContent = controls.feeder_cut ? "feeder cut" : `feeder ${number(frame.feeder_rtt_ms, 1)} ms round trip`;
}

function sparkline(cell, user, rtts) {
  const svg = add(cell, "svg", { viewBox: "0 0 100 20", preserveAspectRatio: "none" });
  const y = (ms) => (ms == null ? null : 19 - 18 * Math.min(ms / (1.5 * user.deadline_ms), 1));
  trace(svg, [[0, y(user.deadline_ms)], [100, y(user.deadline_ms)]], "bad thin dashed");
  trace(svg, rtts.map((ms, i) => [(100 * i) / Math.max(rtts.length - 1, 1), y(ms)]), "");
}

function drawUsers({ frame, history }) {
  $("users").replaceChildren();
  $("users").style.setProperty("--users", frame.real.length);
  frame.real.forEach((user, i) => {
    const row = add($("users"), "tr", { "data-user": user.id, title: user.reason });
    const cell = frame.cells.find(({ name }) => name === user.cell) ?? {};
    const [kind, label] = SPLIT[user.split];
    const moving = user.wanted !== user.split && user.wanted != null ? ` → ${user.wanted}` : "";
    add(row, "td", {}, user.id);
    add(row, "td", { class: `split ${kind}` }, (user.split == null && user.wanted == null ? "rejected" : label) + moving);
    sparkline(add(row, "td"), user, history.map(([, , rtts]) => rtts[i]));
    add(row, "td", { class: user.rtt_ms > user.deadline_ms ? "rtt bad" : "rtt" }, number(user.rtt_ms, 1));
    const modelled = cell.model_cpu_pct != null ? number(cell.model_cpu_pct, 0, "%") : number(user.model_gops, 0, " GOPS");
    for (const text of [number(user.model_ms, 1), user.deadline_ms]) add(row, "td", {}, text);
    add(row, "td", { class: isLate(user) ? "bad" : "" }, number(user.on_time_pct, 0, "%"));
    for (const text of [user.late, user.pings_lost,
                        number(user.goodput_mbps, 2), number(cell.cpu_pct, 0, "%"), modelled, number(cell.speed, 2)])
      add(row, "td", {}, text);
  });
  const { controls, plan } = frame;
  $("f1-now").textContent =
    `F1 ms: injected ${number(controls.f1_rtt_ms)} · measured ${number(frame.f1_measured_ms)} · planned with ${number(plan.f1_ms)}`;
}

function drawPromise({ about, frame }) {
  const measured = about.deadlines === "measured";
  const served = frame.real.filter((user) => user.on_time_pct != null), late = served.filter(isLate);
  $("on-time").textContent = served.length ? `${served.length - late.length} of ${served.length} served users on time` : "";
  $("on-time").className = late.length ? "bad" : "good";
  $("expected").textContent = measured ? "Planned ms" : "Model ms";
  $("rule").textContent =
    (measured ? "Deadline rule: the measured round trip, at its 95th percentile."
              : "Deadline rule: the paper's one-way model. Users can be late on the round trip.") +
    (about.keep_users ? " Users in service are kept." : "");
}

function drawLog({ log }) {
  $("log").replaceChildren();
  for (const event of [...log].reverse()) {
    const line = add($("log"), "li", { class: event.action === "failed" ? "fault" : event.kind });
    add(line, "time", {}, number(event.elapsed_s, 1, " s"));
    add(line, "span", {}, event.text);
  }
}

function drawFrameless({ about, mode }) {
  $("mode").textContent = `${mode} · ${about.scenario}` + (about.time_scale < 1 ? ` · lab time, scale ${about.time_scale}` : "");
  $("notice").textContent = about.notice ?? `OpenAirInterface, backend ${about.backend}`;
  $("notice").className = about.notice ? "stand-in" : "";
  $("controls").hidden = mode === "report";
  $("surge").textContent = `Surge +${about.surge_users}`;
  for (const control of document.querySelectorAll("[data-live]")) control.disabled = mode !== "live";
  $("seeking").hidden = mode !== "replay";
  $("seek").max = about.length_s ?? 0;
  if (!$("solver").length) for (const solver of about.solvers) add($("solver"), "option", {}, solver);
}

function drawControls({ about, frame: { controls, elapsed_s: elapsed, link_clock: clock } }) {
  if (!dragging) $("seek").value = elapsed;
  $("seek-time").textContent = `${number(elapsed)} of ${number(about.length_s)} s`;
  for (const [id, on, labels] of [["pause", controls.paused, ["Pause", "Resume"]],
                                  ["cut", controls.feeder_cut, ["Cut feeder", "Restore feeder"]]]) {
    $(id).textContent = labels[+on];
    $(id).setAttribute("aria-pressed", on);
  }
  for (const [id, value] of [["solver", controls.solver], ["f1", controls.f1_rtt_ms]])
    if ($(id).dataset.shown !== String(value)) $(id).value = $(id).dataset.shown = value;
  warn(controls.feeder_cut ? "The feeder is cut: no real user reaches the core. The planner does not know." : "");
  const punctual = `${number(clock.within_10_ms_pct, 1)}% of ${clock.updates} link updates within 10 ms (${about.shaper})`;
  $("provenance").textContent = [about.satellite, about.costs, punctual].join(" · ");
}

function warn(text) {
  $("alert").textContent = Date.now() < refusal.until ? refusal.text : text;
  $("alert").hidden = !$("alert").textContent;
}

function draw() {
  if (!state) return;
  drawFrameless(state);
  if (state.frame)
    for (const part of [drawControls, drawPromise, drawPass, drawLoad, drawAdmission, drawTopology, drawUsers, drawLog]) part(state);
}

async function ask(control) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(control) };
  const reply = await fetch("control", options).catch(() => null);
  if (reply && !reply.ok) refusal = { text: await reply.text(), until: Date.now() + 4000 };
}

async function follow() {
  const reply = await fetch("state").then((response) => response.json()).catch(() => null);
  setTimeout(follow, reply ? 400 : 2000);
  if (!reply) return warn("The demo has ended, or cannot be reached. This is its last frame.");
  state = reply;
  draw();
}

$("pause").onclick = () => ask({ paused: !state.frame.controls.paused });
$("seek").oninput = () => (dragging = true);
$("seek").onchange = () => ask({ seek_s: $("seek").valueAsNumber }).then(() => (dragging = false));
$("cut").onclick = () => ask({ feeder_cut: !state.frame.controls.feeder_cut });
$("surge").onclick = () => ask({ surge: state.about.surge_users });
$("solver").onchange = () => ask({ solver: $("solver").value });
$("controls").onsubmit = (event) => {
  event.preventDefault();
  ask({ f1_rtt_ms: $("f1").valueAsNumber });
};
addEventListener("resize", draw);
state = JSON.parse($("saved").textContent);
if (state) draw();
else follow();
