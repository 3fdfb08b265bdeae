// Puts the page together.

// prettier-ignore
const COLUMNS = {
  overview: [["index", "Index", "id"], ["level", "Last fixing", "number"], ["change", "Change", "change"],
    ["restrikes", "Restrikes", "number"], ["tags", "Flags", "tags"]],
  restrikes: [["date", "Date"], ["n", "No.", "number"], ["triggered", "Triggered"], ["until", "Window ends"],
    ["reference", "Reference", "number"], ["price", "Trigger price", "number"],
    ["extreme", "Extreme", "number"], ["level", "Level", "number"]],
  fixings: [["date", "Date"], ["level", "Fixing", "number"], ["change", "Change", "change"],
    ["carry", "Carry", "number"], ["symbol", "Symbol"], ["close", "Close", "number"],
    ["reference", "Reference", "number"], ["rate", "Rate %", "number"], ["days", "Days", "number"],
    ["restrikes", "Restrikes", "number"], ["split_due", "Split due"], ["rev", "Revision", "number"],
    ["flags", "Flags", "tags"]],
  corrections: [["published", "Published"], ["date", "For"], ["message", "Message"], ["old", "Old", "prose"],
    ["new", "New", "prose"], ["reason", "Reason", "prose"]],
  doubts: [["date", "Date"], ["doubt", "Doubt", "tags"], ["note", "Meaning", "prose"]],
  flags: [["date", "Date"], ["flag", "Flag", "tags"], ["level", "Level", "number"], ["note", "Meaning", "prose"]],
  compositions: [["date", "Selected"], ["effective", "Effective"], ["count", "Members", "number"]],
  members: [["symbol", "Symbol"], ["weight", "Weight", "number"], ["rating", "Rating"]],
  notices: [["notice", "Notice", "prose"]],
  rejects: [["file", "File", "prose"], ["line", "Line", "number"], ["reason", "Reason", "prose"]],
};
const MEANINGS = {
  base: "The index starts here, at its base level",
  rebased: "The index starts here at its base level, which is not on its base date",
  beyond_barrier: "The close lies beyond the barrier: a restrike may have been missed for want of ticks",
  no_close: "An official close was missing, and another price stood in",
  stale_rate: "The interest rate is more than a week old",
  suspended: "The index was suspended at the fixing",
  jump: "The first price or the close is far from the reference: a split may be missing or false, or the unit wrong",
  close_off_market: "The close lies far outside the day's live prices: it may be wrong, or ticks may be missing",
  stale_trade: "The last trade stayed outside bid and ask: the trade feed may have died",
  second_action: "Two actions of one type came at different times with no id: a correction may have been added up",
  lost_ticks: "Ticks were rejected or dropped: a clock may be wrong, or a format may have changed",
  late_data: "News came in time, but could not be applied exactly: restate the day",
};

const report = JSON.parse(byId("content").textContent);
const overview = new Table(byId("overview"), COLUMNS.overview, (row) => {
  location.hash = `index=${encodeURIComponent(row.index)}`;
});
let chart = null;

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

// The address names the index, so that a link and the Back button lead to it.
async function showChosen() {
  const named = (id) => report.indices.find((row) => row.index === id);
  const row = named(new URLSearchParams(location.hash.slice(1)).get("index")) ?? named(report.first);
  const main = document.querySelector("main");
  main.ariaBusy = "true";
  if (row) {
    overview.mark(row);
    const detail = await unpacked(row.detail);
    if (overview.current !== row) return; // another was chosen meanwhile
    showHeading(row, detail);
    showTables(detail);
    chart = new Chart(detail, report.statuses);
    byId("figure").hidden = chart.empty;
    if (!chart.empty) await chart.mount(byId("chart"));
  }
  main.ariaBusy = "false";
}

function showHeading(row, detail) {
  byId("index").textContent = row.index;
  byId("terms").textContent = [row.name, ...detail.terms].filter(Boolean).join(" · ");
  byId("level").textContent = row.level;
  Object.assign(byId("change"), { textContent: row.change, className: direction(row.change) });
  byId("date").textContent = row.date ? `Fixing of ${row.date}` : "No fixing yet";
  byId("corrected").hidden = !(detail.corrections.total && detail.levels.total);
  const notes = thinningNotes(detail);
  Object.assign(byId("thinned"), { textContent: notes.join(" "), hidden: !notes.length });
}

function thinningNotes({ levels, daily, barriers, restrikes, wholeNearRestrikes }) {
  const part = (kept, total, what) => kept < total && `${counted(kept)} of ${counted(total)} ${what}`;
  const thinned = [
    part(levels.steps.length, levels.total, "levels"),
    part(daily.steps.length, daily.total, "fixings"),
  ].filter(Boolean);
  const latest = [
    part(barriers.prices.length, barriers.total, "barriers"),
    part(restrikes.rows.length, restrikes.total, "windows"),
  ].filter(Boolean);
  const near = restrikes.total && wholeNearRestrikes ? ", and the levels round each restrike" : "";
  const notes = [];
  if (thinned.length) notes.push(`The chart is thinned to ${thinned.join(" and ")}; it keeps highs and lows${near}.`);
  if (latest.length) notes.push(`Only the latest ${latest.join(" and ")} are drawn.`);
  return notes.length ? [...notes, "For more detail, replay fewer indices or days."] : [];
}

function showTables(detail) {
  const latestFirst = ({ total, rows }, adapt = () => ({})) => ({
    total,
    rows: rows.map((row) => ({ ...row, ...adapt(row) })).reverse(),
  });
  const onChoose = (row) => {
    chart.showRestrike(row);
    byId("chosen").scrollIntoView({ block: "nearest" });
  };
  const carried = detail.fixings.rows.some((row) => row.carry !== row.level);
  const plain = (row) => ({ rev: row.rev || null, carry: carried ? row.carry : null });
  fillSection("restrikes", "Restrikes", latestFirst(detail.restrikes), COLUMNS.restrikes, { onChoose });
  fillSection("fixings", "Fixings", latestFirst(detail.fixings, plain), COLUMNS.fixings);
  fillSection(
    "flags",
    "Flags",
    latestFirst(detail.flags, (row) => ({ note: row.note ?? MEANINGS[row.flag] })),
    COLUMNS.flags,
  );
  fillSection("corrections", "Corrections", latestFirst(detail.corrections), COLUMNS.corrections);
  const doubts = latestFirst(detail.doubts, (row) => ({ note: MEANINGS[row.doubt] }));
  fillSection("doubts", "Doubts", doubts, COLUMNS.doubts);
  for (const id of ["corrections", "doubts"]) byId(id).hidden = !detail[id].total;
  showCompositions(latestFirst(detail.compositions, (row) => ({ count: row.symbols.length })));
  byId("restrikes").hidden = !detail.leverage;
}

// Each method adds figures of its own to a composition.
function showCompositions(table) {
  const [latest] = table.rows;
  byId("compositions").hidden = byId("members").hidden = true;
  if (!latest) return;
  const own = Object.keys(latest).filter(
    (key) => !Array.isArray(latest[key]) && !COLUMNS.compositions.some(([known]) => known === key),
  );
  const columns = [...COLUMNS.compositions, ...own.map((key) => [key, key, "number"])];
  fillSection("compositions", "Compositions", table, columns, { onChoose: showMembers }).mark(latest);
  showMembers(latest);
}

function showMembers({ date, symbols, weights, ratings }) {
  const rows = symbols.map((symbol, n) => ({ symbol, weight: weights[n], rating: ratings?.[n] }));
  fillSection("members", `Members selected on ${date}`, { total: rows.length, rows }, COLUMNS.members);
}

function showRun() {
  const count = (number, one, many = `${one}s`) =>
    element("span", {}, element("b", {}, counted(number)), ` ${number === 1 ? one : many}`);
  const link = (id, one) => {
    const onclick = (event) => {
      event.preventDefault(); // the address goes on naming the index
      byId(id).scrollIntoView();
    };
    return report[id].total ? [element("a", { href: `#${id}`, onclick }, count(report[id].total, one))] : [];
  };
  const { levels, fixings, restrikes, corrections, doubts } = report.counts;
  const counts = [
    count(report.indices.length, "index", "indices"),
    count(levels, "level"),
    count(fixings, "fixing"),
    count(restrikes, "restrike"),
    ...(corrections ? [count(corrections, "correction")] : []),
    ...(doubts ? [count(doubts, "doubt")] : []),
  ];
  const [first, ...others] = report.paths;
  byId("paths").textContent =
    others.length > 2 ? `${first} and ${counted(others.length)} more` : report.paths.join(", ");
  document.title = `${byId("paths").textContent} · Restrike`;
  byId("counts").replaceChildren(...counts, ...link("notices", "notice"), ...link("rejects", "reject"));
  byId("version").textContent = `Written by Restrike ${report.version}`;
  fillSection("notices", "Notices of the whole replay", report.notices, COLUMNS.notices, { kept: "first" });
  fillSection("rejects", "Rejected rows", report.rejects, COLUMNS.rejects, { kept: "first" });
}

function filterIndices() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const matches = (text) => words.every((word) => text.includes(word));
  overview.show(report.indices.filter((row) => matches([row.index, row.name, ...row.tags].join(" ").toLowerCase())));
}

function redraw() {
  if (chart && !chart.empty) chart.draw();
}

for (const row of report.indices) {
  row.tags = [...row.flags, ...(row.corrections ? ["corrected"] : []), ...row.doubts.map((kind) => `doubt: ${kind}`)];
}
report.indices.sort((a, b) => COLLATOR.compare(a.index, b.index));
if (report.indices.length > PAGE_ROWS) overview.order = { key: "restrikes", kind: "number", sign: -1 };
byId("filter").oninput = filterIndices;
byId("reset").onclick = () => chart.zoom(chart.whole);
byId("log").onchange = (event) => {
  chart.log = event.target.checked;
  redraw();
};
addEventListener("hashchange", showChosen);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
showRun();
filterIndices();
showChosen();
