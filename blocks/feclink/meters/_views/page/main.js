// Polls the meters and sends the controls' changes. All text goes in through textContent.

import { constellation, histogram, response, spectrum, timeChart } from "./charts.js";
import { history, remember } from "./history.js";
import { bitRate, count } from "./text.js";

const POLL_MS = 400;
const PATIENCE_MS = 5000;
const SYMBOLS_KEPT = 10000;
const LLRS_KEPT = 100000;
const MOST_SWEEPS = 50;
const WHY_DISABLED = {
  stopping: "The link is stopping, so it takes no more changes.",
  ended: "The link has ended. These are its final counts.",
  failed: "The link has failed. These are its last counts.",
  offline: "The link does not answer: its program or the connection is gone. These are the last readings.",
};
const $ = (id) => document.getElementById(id);
const show = (id, text) => ($(id).textContent = text);
let sweeps = [];
let llrCounts = [];
let latest = null;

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
  showCodewords(m);
  const latency = m.latency_ms;
  const missed = m.missed_deadlines == null ? "no deadline at full speed" : `${count(m.missed_deadlines)} missed deadlines`;
  show("latency", latency ? `${latency.p99.toFixed(1)} ms` : "-");
  show("latency-note", latency ? `median ${latency.median.toFixed(1)} ms, worst ${latency.worst.toFixed(1)} ms\n${missed}` : "");
}

// The readouts are the latest segment's, which may hold few of the run's errors.
function showTotal({ segment, total }) {
  $("total").hidden = !segment;
  if (!segment) return;
  const ber = total.ber ? total.ber.toExponential(2) : `< ${total.ber_interval[1].toExponential(1)}`;
  const frames = `${count(total.frame_errors)} of ${count(total.frames)} frames bad, ${count(total.frames_lost)} lost`;
  const missed = total.missed_deadlines == null ? "" : `, ${count(total.missed_deadlines)} missed deadlines`;
  show("total", `All ${count(segment + 1)} segments: BER ${ber}, ${frames}${missed}. The readouts below are the latest one's.`);
}

function showCodewords(m) {
  $("codewords").hidden = !m.codewords;
  if (!m.codewords) return;
  const ratio = (name) => (m[name] ? m[name].toExponential(2) : `< ${m[`${name}_interval`][1].toExponential(1)}`);
  const ratios = `Codeword error ratio ${ratio("codeword_error_ratio")}, frame loss ratio ${ratio("frame_loss_ratio")}.`;
  const bins = m.symbol_error_histogram ?? [];
  const named = bins.map((each, symbols) => each && `${symbols < bins.length - 1 ? symbols : "bad"}: ${count(each)}`);
  show("codewords", bins.length ? `${ratios} By corrected symbols, ${named.filter(Boolean).join("; ")}.` : ratios);
}

function showHeader(m) {
  const facts = [m.title, m.decoder];
  if (m.ebn0_db != null) facts.push(`Eb/N0 ${m.ebn0_db.toFixed(2)} dB`);
  if (m.snr_db != null) facts.push(`measured Es/N0 ${m.snr_db.toFixed(2)} dB, EVM ${(100 * m.evm).toFixed(1)}%`);
  if (m.locked != null) facts.push(m.locked ? "locked" : "searching");
  if (m.clock_offset_ppm != null) facts.push(`clock offset ${m.clock_offset_ppm.toFixed(1)} ppm`);
  if (m.decoding_delay) facts.push(`decoding delay ${m.decoding_delay} blocks`);
  show("title", facts.filter(Boolean).join("  ·  "));
  const waits = m.blocks.filter((block) => block.waiting).map((block) => `Waiting for ${block.waiting}`);
  show("notice", [m.error, ...waits, m.too_slow && `${m.too_slow} cannot keep up`].filter(Boolean).join(". "));
  show("input-notice", m.input_notices.join(". "));
  $("input-notice").hidden = !m.input_notices.length;
  const [hours, rest] = [Math.floor(m.seconds / 3600), new Date(1000 * m.seconds).toISOString().slice(13, 19)];
  show("elapsed", `${hours}${rest}`);
  showState(m.state);
}

function showState(state) {
  show("state", state);
  $("state").className = state;
  show("pause", state === "paused" ? "Resume" : "Pause");
  const reason = WHY_DISABLED[state] ?? "";
  show("why-disabled", reason);
  if (reason) show("error", "");
  for (const control of $("controls").querySelectorAll("input, select, button")) {
    const offered = control.tagName === "BUTTON" || control.id in (latest?.settings ?? {});
    control.disabled = Boolean(reason) || !offered;
    control.title = reason || (offered ? "" : "No block of this program has this setting.");
  }
}

// A reading has one frame, so the shorter that is, the more readings a scope keeps.
function rememberScopes(m) {
  if (m.segment !== latest?.segment) [sweeps, llrCounts] = [[], []];
  else if (m.frames === latest?.frames && m.frames != null && sweeps.length) return;
  if (m.symbols) sweeps = [m.symbols, ...sweeps].slice(0, Math.min(MOST_SWEEPS, (2 * SYMBOLS_KEPT) / m.symbols.length));
  if (!m.llrs) return;
  const kept = Math.max(0, 1 - m.llrs.reduce((sum, each) => sum + each) / LLRS_KEPT);
  llrCounts = m.llrs.map((each, bin) => each + kept * (llrCounts[bin] ?? 0));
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
    if (document.activeElement !== $(name)) $(name).value = value ?? "";
  }
}

function draw() {
  $("spectrum-scope").hidden = !latest?.spectrum_db;
  $("response-scope").hidden = !latest?.equalizer_response_db;
  $("real-note").hidden = !latest?.symbols_are_real;
  if (latest?.spectrum_db) spectrum($("spectrum"), latest.spectrum_db);
  if (latest?.equalizer_response_db) response($("response"), latest.equalizer_response_db);
  timeChart($("ber-chart"), history, { raw: "amber", ber: "teal" }, { logarithmic: true, bounds: { ber: "bound" } });
  timeChart($("rate-chart"), history, { mbps: "blue" });
  timeChart($("latency-chart"), history, { p99: "violet", median: "blue" });
  constellation($("constellation"), sweeps);
  histogram($("histogram"), llrCounts);
}

async function read() {
  try {
    return await (await fetch("meters", { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
  } catch {
    return null;
  }
}

async function poll() {
  const m = await read();
  setTimeout(poll, POLL_MS);
  if (!m) {
    if (!["ended", "failed"].includes(latest?.state)) showState("offline");
    return;
  }
  remember(m);
  rememberScopes(m);
  latest = m;
  for (const update of [showHeader, showReadouts, showTotal, showGraph, showControls, draw]) update(m);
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
onresize = draw;
poll();
