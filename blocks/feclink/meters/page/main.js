// Polls the meters and sends the controls' changes. All text goes in through textContent.

import { SPAN_SECONDS, constellation, histogram, timeChart } from "./charts.js";

const POLL_MS = 400;
const $ = (id) => document.getElementById(id);
const show = (id, text) => ($(id).textContent = text);
const count = (number) => (number ?? 0).toLocaleString("en-US");
const history = [];
let sweeps = [];
let latest = null;

function bitRate(bps) {
  if (bps == null) return "-";
  const [scale, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([least]) => bps >= least) ?? [1, ""];
  return `${(bps / scale).toPrecision(4)} ${prefix}b/s`;
}

function showErrorRate(id, rate, interval, errors, bits) {
  const [low, high] = (interval ?? []).map((bound) => bound.toExponential(rate ? 2 : 1));
  show(id, rate == null ? "-" : rate ? rate.toExponential(2) : `< ${high}`);
  const spread = rate ? `95% interval ${low} to ${high}` : "95% upper bound";
  show(`${id}-note`, rate == null ? "" : `${spread}\n${count(errors)} errors in ${bits.toExponential(1)} bits`);
}

function showReadouts(m) {
  showErrorRate("ber", m.ber, m.ber_interval, m.bit_errors, m.bits);
  showErrorRate("raw", m.pre_fec_ber, m.pre_fec_ber_interval, m.pre_fec_errors, m.pre_fec_bits);
  show("rate", bitRate(m.info_bps));
  show("rate-note", `${count(m.frames)} frames\n${count(m.frame_errors)} bad, ${count(m.frames_lost)} lost`);
  const latency = m.latency_ms;
  const missed = m.missed_deadlines == null ? "no deadline at full speed" : `${count(m.missed_deadlines)} missed deadlines`;
  show("latency", latency ? `${latency.p99.toFixed(1)} ms` : "-");
  show("latency-note", latency ? `median ${latency.median.toFixed(1)} ms, worst ${latency.worst.toFixed(1)} ms\n${missed}` : "");
}

function showHeader(m) {
  const facts = [m.title, m.decoder];
  if (m.ebn0_db != null) facts.push(`Eb/N0 ${m.ebn0_db.toFixed(2)} dB`);
  if (m.snr_db != null) facts.push(`measured Es/N0 ${m.snr_db.toFixed(2)} dB, EVM ${(100 * m.evm).toFixed(1)}%`);
  if (m.locked != null) facts.push(m.locked ? "locked" : "searching");
  show("title", facts.filter(Boolean).join("  ·  "));
  const waits = m.blocks.filter((block) => block.waiting).map((block) => `Waiting for ${block.waiting}`);
  show("notice", [m.error, ...waits, m.too_slow && `${m.too_slow} cannot keep up`].filter(Boolean).join(". "));
  const [hours, rest] = [Math.floor(m.seconds / 3600), new Date(1000 * m.seconds).toISOString().slice(13, 19)];
  show("elapsed", `${hours}${rest}`);
  showState(m.state);
}

function showState(state) {
  show("state", state);
  $("state").className = state;
  show("pause", state === "paused" ? "Resume" : "Pause");
}

// The charts' BER is over the last two seconds, or since the last change if that saw no error.
function remember(m) {
  const entry = { clock: m.clock, segment: m.segment, meters: m };
  const before = history.find((old) => old.segment === m.segment && m.clock - old.clock < 2)?.meters;
  const gained = (key) => m[key] - before[key];
  if (before && gained("clock") > 0) entry.mbps = gained("bits") / gained("clock") / 1e6;
  if (before && gained("bits") > 0) {
    entry.raw = gained("pre_fec_errors") / gained("pre_fec_bits") || null;
    entry.ber = gained("bit_errors") / gained("bits") || m.ber || null;
    entry.bound = m.ber ? null : m.ber_interval[1];
    Object.assign(entry, m.latency_ms);
  }
  history.push(entry);
  while (m.clock - history[0].clock > SPAN_SECONDS + 1) history.shift();
  if (m.symbols) sweeps = [m.symbols, ...(m.segment === latest?.segment ? sweeps.slice(0, 4) : [])];
}

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function bar(className, share) {
  const made = element("div", `bar ${className}`);
  made.style.setProperty("--fill", `${100 * (share ?? 0)}%`);
  made.style.visibility = share == null ? "hidden" : "";
  return made;
}

function showGraph(m) {
  const cards = new Map();
  for (const block of m.blocks) {
    const copies = block.processes.length > 1 ? ` ×${block.processes.length}` : "";
    const load = element("small", "", `${Math.round(100 * block.load).toString().padStart(2, "\u2007")}%${copies}`);
    const className = block.waiting || block.name === m.too_slow ? "block strained" : "block";
    cards.set(block.name, element("div", className, block.name, load, bar("blue", block.load), bar("amber", block.queue)));
  }
  $("graph").replaceChildren($("wires"), ...cards.values());
  const wires = m.blocks.flatMap((block) => block.inputs.map((name) => wire(cards.get(name), cards.get(block.name))));
  $("wires").replaceChildren(...wires);
}

// Neighbours are joined straight, and other blocks by an arc over those between them.
function wire(from, to) {
  const path = document.createElementNS($("wires").namespaceURI, "path");
  const [top, middle] = [from.offsetTop, from.offsetTop + from.offsetHeight / 2];
  const [start, end] = [from, to].map((card) => card.offsetLeft + card.offsetWidth / 2);
  const straight = `M${start} ${middle}H${to.offsetLeft}m-5 -4l5 4l-5 4`;
  const arc = `M${start} ${top}q0 -11 11 -11H${end - 11}q11 0 11 11m-4 -5l4 5l4 -5`;
  path.setAttribute("d", from.nextSibling === to ? straight : arc);
  return path;
}

function showControls(m) {
  if (!$("decoder").length) $("decoder").append(...m.decoders.map((name) => new Option(name)));
  const { ebn0_db, rate_bps, decoder } = m.settings;
  const values = { ebn0_db: ebn0_db == null ? "" : +ebn0_db.toFixed(4), rate_bps: rate_bps ? rate_bps / 1e6 : "", decoder };
  for (const [name, value] of Object.entries(values)) {
    $(name).disabled = !(name in m.settings);
    if (document.activeElement !== $(name)) $(name).value = value ?? "";
  }
}

function draw() {
  timeChart($("ber-chart"), history, { raw: "amber", ber: "teal" }, { logarithmic: true, bounds: { ber: "bound" } });
  timeChart($("rate-chart"), history, { mbps: "blue" });
  timeChart($("latency-chart"), history, { p99: "violet", median: "blue" });
  constellation($("constellation"), sweeps);
  histogram($("histogram"), latest?.llrs ?? []);
}

async function poll() {
  try {
    const m = await (await fetch("meters")).json();
    remember(m);
    latest = m;
    for (const update of [showHeader, showReadouts, showGraph, showControls, draw]) update(m);
  } catch {
    showState("offline");
  }
  setTimeout(poll, POLL_MS);
}

async function send(command, settings) {
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ command, settings }) };
    show("error", (await (await fetch("control", request)).json()).error ?? "");
  } catch {
    show("error", "The link does not answer.");
  }
}

$("ebn0_db").onchange = ({ target }) => target.value !== "" && send("set", { ebn0_db: +target.value });
$("rate_bps").onchange = ({ target }) => send("set", { rate_bps: target.value === "" ? null : 1e6 * target.value });
$("decoder").onchange = ({ target }) => send("set", { decoder: target.value });
$("pause").onclick = () => send(latest?.state === "paused" ? "resume" : "pause");
$("reset").onclick = () => send("reset");
poll();
