// Asks the service every second, and shows its answer. The service filters, sorts and cuts the table.

import { chart } from "./chart.js";
import { $, clock, countdown, element, indices, number, percent, price, span } from "./show.js";
import * as verdicts from "./verdicts.js";

const EVERY_MS = 1000, CHART_MS = 2000, PATIENCE_MS = 4000, PAGE = 50, NEWS = 10, FEW = 6;
const TONES = {
  live: "good", stale: "bad", observing: "bad", silent: "bad", at_zero: "bad", left_out: "bad",
  waiting: "warn", suspended: "warn",
};
const NOTICES = {
  at_zero: ["bad", "At zero"],
  terminated: ["bad", "Terminated"],
  waiting: ["warn", "Waiting for data"],
  fixing_overdue: ["bad", "Fixing overdue"],
  fixing_flagged: ["warn", "Fixing flagged"],
};

const query = { filter: "", sort: "distance", offset: 0, limit: PAGE };
let status = null, heardAt = 0, asked = 0, timer = 0;
let picked = null, chosen = null, chartedAt = 0; // until an index is picked, the chart follows the first row

async function get(path, parameters) {
  const answer = await fetch(`${path}?${new URLSearchParams(parameters)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++asked;
  const answer = await get("status.json", query).catch(() => null);
  if (turn !== asked) return;
  timer = setTimeout(refresh, EVERY_MS);
  $("#lost").hidden = answer !== null;
  document.body.classList.toggle("lost", answer === null);
  if (answer === null) {
    const since = status ? ` since ${clock(heardAt)}. What you see is out of date` : "";
    $("#lost").textContent = `No answer from the service${since}.`;
    document.title = "No answer · Restrike";
    return;
  }
  [status, heardAt] = [answer, Date.now()];
  if (query.offset && query.offset >= status.matching) return ask({});
  show();
}

function ask(changes) {
  Object.assign(query, { offset: 0 }, changes);
  refresh();
}

function show() {
  const shards = status.shard_count > 1 ? ` · ${status.shards.length} of ${status.shard_count} shards here` : "";
  $("#copy").textContent = `${status.host} · ${status.prefix}${shards}`;
  for (const name of ["publishing", "timely", "fresh", "nearest"]) {
    const [tone, words, detail] = verdicts[name](status);
    $(`#${name}`).className = tone;
    $(`#${name} strong`).textContent = words;
    $(`#${name} p`).textContent = detail;
  }
  document.title = status.windows.length ? "Restrike in progress" : "Restrike";
  $("#notices").replaceChildren(...notices());
  showChosen();
  showTable();
  showFeed();
  $("#fixings").replaceChildren(...status.fixings.slice(0, FEW).map(fixingRow));
  $("#corrections").replaceChildren(...status.corrections.slice(0, FEW).map(correctionRow));
  $("#news").replaceChildren(...status.news.slice(0, NEWS).map(newsRow));
  tick();
}

function* notices() {
  for (const { until, symbol, indices: count } of status.windows) {
    yield element("span", "bad", `Restrike on ${symbol}: ${indices(count)}, ends in `, timerTo(until));
  }
  for (const [condition, [tone, text]] of Object.entries(NOTICES)) {
    if (status.conditions[condition]) yield element("span", tone, `${text}: ${indices(status.conditions[condition])}`);
  }
  if (status.phases.left_out) yield element("span", "bad", `Left out: ${indices(status.phases.left_out)}`);
  for (const [kind, count] of Object.entries(status.doubts)) {
    yield element("span", "bad", `Doubt ${kind}: ${indices(count)}`);
  }
  for (const text of status.warnings) yield element("span", "warn", text);
  for (const link of status.mqtt.filter((each) => each.trouble)) {
    yield element("span", "warn", `MQTT ${link.role}: ${link.trouble}`);
  }
}

function showTable() {
  const focused = document.activeElement.closest("#rows tr")?.sectionRowIndex;
  $("#rows").replaceChildren(...status.indices.map(indexRow));
  $("#rows").rows[focused]?.querySelector("button").focus({ preventScroll: true });
  const end = query.offset + status.indices.length;
  $("#count").textContent = end ? `${number(query.offset + 1)}–${number(end)} of ${number(status.matching)}` : "None";
  $("#back").disabled = !query.offset;
  $("#on").disabled = end >= status.matching;
  for (const button of document.querySelectorAll("[data-sort]")) {
    button.parentNode.ariaSort = button.dataset.sort === query.sort ? "other" : null;
  }
}

function indexRow(index) {
  const trouble = ["silent", "at_zero"].find((each) => index.conditions.includes(each));
  const word = trouble ?? (index.phase === "running" ? index.status : index.phase);
  const pill = element("span", `pill ${TONES[word] ?? "dim"}`, word?.replace("_", " ") ?? "ready");
  if (index.window_until) pill.append(" ", timerTo(index.window_until));
  const cells = [element("td", "", element("button", "", index.index)), element("td", "", pill)];
  if (index.doubts.length) cells[1].append(" ", element("span", "pill warn", "doubt"));
  if (index.reason) {
    cells.push(Object.assign(element("td", "dim", index.reason), { colSpan: 6, title: index.reason }));
  } else {
    const gauge = element("td", `number gauge ${verdicts.nearness(index.distance)}`, percent(index.distance));
    gauge.style.setProperty("--left", `${Math.min(80, 800 * (index.distance ?? 0))}%`);
    const change = (index.change > 0 ? "+" : "") + percent(index.change);
    const figures = [number(index.level, index.decimals), change, price(index.price), price(index.barrier)];
    cells.push(...figures.map((text) => element("td", "number", text)), gauge);
    cells.push(element("td", "number", index.restrikes || ""));
  }
  const row = element("tr", index.index === chosen?.index ? "chosen" : "", ...cells);
  // On the press, since the row may be replaced before the release. A click with no detail comes from the keyboard.
  row.onpointerdown = () => pick(index);
  row.onclick = (event) => event.detail || pick(index);
  return row;
}

function pick(index) {
  picked = index;
  show();
}

async function showChosen() {
  const before = chosen?.index;
  picked = status.indices.find((index) => index.index === picked?.index) ?? picked;
  const index = (chosen = picked ?? status.indices[0]);
  $("#chosen").textContent = index ? [index.index, index.name].filter(Boolean).join(" · ") : "Today";
  $("#details").textContent = index ? details(index) : "";
  if (index?.index !== before) $("#chart").replaceChildren();
  if (!index || (index.index === before && Date.now() - chartedAt < CHART_MS)) return;
  chartedAt = Date.now();
  const answer = await get("chart.json", { index: index.index }).catch(() => null);
  if (answer && answer.index === chosen?.index) $("#chart").replaceChildren(...chart(answer.points, index.fixing?.level));
}

function details({ fixing, fixes_at, lacks, doubts, decimals }) {
  const flags = fixing?.flags.length ? `, flagged ${fixing.flags.join(", ")}` : "";
  const revised = fixing?.rev ? `, revision ${fixing.rev}` : "";
  const last = fixing ? `Last fixing ${number(fixing.level, decimals)} on ${fixing.date}${revised}${flags}. ` : "";
  const awaited = lacks.length ? `; no ${lacks.join(" or ")} yet` : "";
  const doubted = doubts.length ? `In doubt: ${doubts.join(", ")}. ` : "";
  return doubted + last + (fixes_at ? `Fixing Time ${clock(fixes_at)}${awaited}.` : "No fixing today.");
}

function showFeed() {
  const { events, rejected, late, guarded } = status.feed;
  const counts = Object.entries({ events, rejected, late, guarded }).map(([name, n]) => `${number(n)} ${name}`);
  const links = status.mqtt.map(({ role, connected }) => `MQTT ${role} ${connected ? "up" : "down"}`);
  $("#feed").textContent = [...counts, ...links].join(" · ");
  $("#feeds").replaceChildren(...status.feeds.map(feedRow));
  $("#prices").replaceChildren(...status.prices.map(priceRow));
}

function priceRow({ symbol, price: value, age_s, stale }) {
  const age = element("td", `number ${stale || age_s === null ? "bad" : "good"}`, age_s === null ? "none" : span(age_s));
  return element("tr", "", element("td", "", symbol), element("td", "number", price(value)), age);
}

function feedRow(feed) {
  const delay = element("td", `number ${verdicts.isDelayed(feed) ? "bad" : "good"}`, `${span(feed.delay_s)} late`);
  return element("tr", "", element("td", "", feed.topic), delay, element("td", "number dim", `last ${span(feed.quiet_s)} ago`));
}

function fixingRow({ index, date, level, rev, flags, reason }) {
  const notes = [rev ? `revision ${rev}` : "", ...flags, reason].filter(Boolean).join(", ");
  const cells = [element("td", "dim", date), element("td", "", index), element("td", "number", number(level, 2, 9))];
  return element("tr", "", ...cells, Object.assign(element("td", rev ? "warn" : "dim", notes), { title: notes }));
}

function correctionRow({ ts, index, reason, changes }) {
  const text = `${reason}: ${changes}`;
  const more = Object.assign(element("td", "dim", text), { title: text });
  return element("tr", "", element("td", "dim", clock(ts)), element("td", "", index), more);
}

function newsRow({ ts, index, kind, text }) {
  const what = element("td", kind === "restrike_start" ? "bad" : "", kind.replaceAll("_", " "));
  const more = Object.assign(element("td", "dim", text), { title: text });
  return element("tr", "", element("td", "dim", ts ? clock(ts) : ""), element("td", "", index), what, more);
}

function timerTo(until) {
  return Object.assign(element("time", "countdown"), { dateTime: until });
}

// Times follow the service's clock, and stand still while it is lost.
function tick() {
  if (!status?.now || !$("#lost").hidden) return;
  const now = Date.parse(status.now) + (status.clock === "wall" ? Date.now() - heardAt : 0);
  $("#clock").textContent = new Date(now).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "long" });
  for (const node of document.querySelectorAll(".countdown")) node.textContent = countdown(Date.parse(node.dateTime) - now);
}

$("#filter").oninput = (event) => ask({ filter: event.target.value });
$("#back").onclick = () => ask({ offset: Math.max(0, query.offset - PAGE) });
$("#on").onclick = () => ask({ offset: query.offset + PAGE });
for (const button of document.querySelectorAll("[data-sort]")) button.onclick = () => ask({ sort: button.dataset.sort });
document.onvisibilitychange = refresh; // a hidden tab is seldom woken
setInterval(tick, 250);
refresh();
