// Tables that sort, and that lay out their rows a few hundred at a time.

const PAGE_ROWS = 200;
const COLLATOR = new Intl.Collator("en", { numeric: true });

// A column is [key, heading, kind]. The kinds are number, change, tags, id and prose; with none it is plain text.
class Table {
  constructor(target, columns, onChoose) {
    Object.assign(this, { target, columns, onChoose, order: null, current: null });
  }

  show(rows) {
    this.rows = rows;
    this.sorted = this.order ? rows.toSorted(comparing(this.order)) : rows;
    this.lines = new Map();
    this.body = element("tbody");
    this.more = element("button", { type: "button", className: "more", onclick: () => this.extend() });
    const head = element("thead", {}, element("tr", {}, ...this.columns.map((column) => this.heading(column))));
    this.target.replaceChildren(
      element("div", { className: "scroll" }, element("table", {}, head, this.body)),
      this.more,
    );
    this.extend();
    return this;
  }

  mark(row) {
    this.lines.get(this.current)?.removeAttribute("aria-current");
    this.lines.get((this.current = row))?.setAttribute("aria-current", "true");
  }

  extend() {
    for (const row of this.sorted.slice(this.lines.size, this.lines.size + PAGE_ROWS)) {
      const line = element("tr", {}, ...this.columns.map(([key, , kind]) => cell(row[key], kind)));
      if (this.onChoose) {
        const choose = () => {
          this.mark(row);
          this.onChoose(row);
        };
        Object.assign(line, { tabIndex: 0, onclick: choose, onkeydown: (event) => event.key === "Enter" && choose() });
      }
      this.lines.set(row, this.body.appendChild(line));
    }
    this.mark(this.current);
    this.more.hidden = this.lines.size === this.rows.length;
    this.more.textContent = `Show more (${counted(this.lines.size)} of ${counted(this.rows.length)})`;
  }

  heading([key, title, kind]) {
    const sign = this.order?.key === key ? this.order.sign : 0;
    const onclick = () => {
      this.order = { key, kind, sign: -sign || (isNumeric(kind) ? -1 : 1) };
      this.show(this.rows);
    };
    const heading = element(
      "th",
      { className: isNumeric(kind) ? "number" : "" },
      element("button", { type: "button", onclick }, title),
    );
    if (sign) heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    return heading;
  }
}

function isNumeric(kind) {
  return kind === "number" || kind === "change";
}

// Empty cells go last either way.
function comparing({ key, kind, sign }) {
  const compare = isNumeric(kind) ? (a, b) => parseFloat(a) - parseFloat(b) : COLLATOR.compare;
  const isEmpty = (row) => String(row[key] ?? "") === "";
  return (a, b) => isEmpty(a) - isEmpty(b) || sign * compare(a[key], b[key]);
}

function cell(value, kind = "") {
  if (kind === "tags") {
    const tags = [value].flat().flatMap((tag) => [element("span", { className: "tag" }, tag), " "]);
    return element("td", { className: kind }, ...tags);
  }
  const className = kind === "change" ? `number ${direction(value)}` : kind;
  return element("td", { className, ...(kind === "id" && { title: value }) }, value ?? "");
}

// A titled table, without the columns that no row fills. `kept` says which rows are there if not all are.
function fillSection(id, title, { total, rows }, columns, { kept = "latest", onChoose } = {}) {
  const [section, holder] = [byId(id), element("div")];
  section.hidden = false;
  section.replaceChildren(element("h3", {}, `${title} `, element("span", {}, total ? counted(total) : "none")), holder);
  if (rows.length < total) {
    section.append(
      element("p", { className: "note" }, `Only the ${kept} ${counted(rows.length)} of ${counted(total)} are listed.`),
    );
  }
  const filled = columns.filter(([key]) => rows.some((row) => String(row[key] ?? "") !== ""));
  holder.classList.toggle("narrow", filled.length <= 5 && !filled.some(([, , kind]) => kind === "prose"));
  return rows.length ? new Table(holder, filled, onChoose).show(rows) : null;
}
