// The chosen index's level and, below it, the underlying with its barriers.

const LABEL_PIXELS = 84;
const MOST_DOTS = 70;
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

function pointsOf(curve, statusOf) {
  let time = 0;
  return curve.steps.map((step, n) => ({
    time: (time += step),
    level: curve.level[n] / 10 ** curve.decimals[n],
    decimals: curve.decimals[n],
    price: curve.price[n] < 0 ? null : curve.price[n] / 1e6,
    status: statusOf(curve.status[n]),
  }));
}

class Chart {
  constructor(detail, statuses) {
    const levels = pointsOf(detail.levels, (status) => statuses[status]);
    const fixings = pointsOf(detail.daily, () => "fixing");
    const { spans, prices } = detail.barriers;
    const intraday = [...levels.map((point) => point.time), ...detail.restrikes.rows.flatMap((row) => row.window)];
    const axis = new Axis(
      intraday,
      fixings.map((point) => point.time),
      spans,
      detail.skipsDays,
    );
    for (const point of [...levels, ...fixings]) point.x = axis.x(point.time);

    // On a day with levels, the fixing is a dot beside the line: it rests on the close, and not on the last price.
    const live = new Set(levels.map((point) => dayOf(point.time)));
    this.line = [...levels, ...fixings.filter((point) => !live.has(dayOf(point.time)))].sort((a, b) => a.time - b.time);
    this.barriers = prices.map((price, n) => ({
      price,
      from: axis.x(spans[2 * n], true),
      to: axis.x(spans[2 * n + 1]),
    }));
    this.restrikes = detail.restrikes.rows.map((row) => ({
      ...row,
      from: axis.x(row.window[0]),
      to: axis.x(row.window[1]),
    }));
    const [first, last] = extent(
      [...this.line, ...fixings].map((point) => point.x).concat(this.restrikes.map((r) => r.to)),
    );
    const margin = (last - first || 1) * 0.012;
    const [low, high] = extent(this.line.map((point) => point.level));
    Object.assign(this, { axis, fixings, timezone: detail.timezone, two: detail.leverage });
    this.range = this.whole = [first - margin, last + margin];
    this.log = live.size !== 1 && low > 0 && high > 30 * low;
    this.empty = first > last;
  }

  async mount(target) {
    this.target = target;
    Plotly.purge(target);
    target.classList.toggle("two", this.two);
    byId("log").checked = this.log;
    await this.draw();
    target.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) this.zoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
    });
    target.on("plotly_doubleclick", () => this.zoom(this.whole));
    target.on("plotly_hover", ({ xvals: [x] }) => this.read(this.nearest(x)));
    target.on("plotly_unhover", () => this.read(null));
    this.read(null);
  }

  zoom(range) {
    this.range = range;
    return this.draw();
  }

  showRestrike({ window }) {
    const [from, to] = window.map((time) => this.axis.x(time));
    const margin = Math.max(to - from, 0.002) * 1.5;
    return this.zoom([from - margin, to + margin]);
  }

  draw() {
    byId("reset").hidden = this.range === this.whole;
    const config = { displayModeBar: false, doubleClick: false, showTips: false };
    return Plotly.react(this.target, this.traces(), this.layout(), config);
  }

  // Only what is in view, so that each panel's scale fits it.
  traces() {
    const [from, to] = this.range;
    const line = this.line.filter((_, n, all) => (all[n + 1] ?? all[n]).x >= from && (all[n - 1] ?? all[n]).x <= to);
    const fixings = this.fixings.filter(({ x }) => x >= from && x <= to);
    const dots = fixings.length <= MOST_DOTS ? fixings : [];
    const restrikes = this.restrikes.filter((each) => each.to >= from && each.from <= to);
    const curve = (name, points, key, yaxis, style) => ({
      name,
      yaxis,
      x: points.map((p) => p.x),
      y: points.map((p) => p[key]),
      hoverinfo: "none",
      ...style,
    });
    const stroke = (name) => ({
      mode: line.length > 1 ? "lines" : "markers",
      line: { color: colour(name), width: 1.4 },
    });
    const ring = (name) => ({
      mode: "markers",
      marker: { size: 6, color: colour("card"), line: { color: colour(name), width: 1.6 } },
    });
    const traces = [
      curve("Level", line, "level", "y", stroke("level")),
      curve("Fixing", dots, "level", "y", ring("level")),
    ];
    if (this.two) {
      // A trigger may come and go between two levels, so the price is led through it.
      const triggers = restrikes.filter((each) => each.price).map((each) => ({ x: each.from, price: +each.price }));
      const marker = {
        size: 8,
        symbol: "diamond",
        color: colour("barrier"),
        line: { color: colour("card"), width: 1 },
      };
      traces.push(
        curve(
          "Underlying",
          [...line, ...triggers].sort((a, b) => a.x - b.x),
          "price",
          "y2",
          stroke("price"),
        ),
        curve("Close", dots, "price", "y2", ring("price")),
        barrierTrace(
          this.barriers.filter((step) => step.to > from && step.from < to),
          this.range,
        ),
        curve("Trigger", triggers, "price", "y2", { mode: "markers", marker }),
      );
    }
    return traces.filter((trace) => trace.y.some((y) => y !== null));
  }

  layout() {
    const pixels = Math.max(this.target.clientWidth - 70, 200);
    const ticks = this.axis.ticks(this.range, ((this.range[1] - this.range[0]) * LABEL_PIXELS) / pixels);
    const grid = { gridcolor: colour("rule"), zeroline: false, automargin: true };
    const scale = (text, domain) => ({
      ...grid,
      domain,
      fixedrange: true,
      tickformat: ",~r",
      ticklabelstandoff: 6,
      title: { text, standoff: 10 },
    });
    const upper = this.two ? [0.56, 1] : [0, 1];
    return {
      width: this.target.clientWidth,
      height: this.target.clientHeight,
      margin: { l: 64, r: 14, t: 30, b: 40 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("muted") },
      paper_bgcolor: "rgba(0,0,0,0)",
      plot_bgcolor: "rgba(0,0,0,0)",
      showlegend: true,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemdoubleclick: false },
      hovermode: "x",
      xaxis: {
        ...grid,
        range: [...this.range],
        anchor: this.two ? "y2" : "y",
        tickangle: 0,
        tickvals: ticks.map((tick) => tick.x),
        ticktext: ticks.map((tick) => tick.label),
        showspikes: true,
        spikemode: "across",
        spikethickness: -1,
        spikedash: "solid",
        spikecolor: colour("muted"),
      },
      yaxis: { ...scale("Level", upper), type: this.log ? "log" : "linear" },
      ...(this.two && { yaxis2: scale("Underlying", [0, 0.51]) }),
      shapes: windowShapes(this.restrikes, this.range, pixels),
    };
  }

  // A fixing wins over a level of the same instant.
  nearest(x) {
    return [...this.fixings, ...this.line].reduce((best, point) =>
      Math.abs(point.x - x) < Math.abs(best.x - x) ? point : best,
    );
  }

  read(point) {
    const uneven = this.axis.uneven ? "Days with levels are drawn wider. " : "";
    if (!point) return byId("readout").replaceChildren(`Times in ${this.timezone}. ${uneven}Drag to zoom.`);
    const fixing = point.status === "fixing";
    const barrier = this.barriers.find((step) => step.from <= point.x && point.x <= step.to);
    const figures = [
      [`${dateOf(point.time)} ${fixing ? "" : clockOf(point.time)}`, ""],
      [fixing ? "Fixing" : "Level", point.level.toFixed(point.decimals)],
      [fixing ? "Close" : "Price", point.price],
      ["Barrier ≈", barrier && +barrier.price.toPrecision(8)],
      [point.status, fixing || point.status === "live" ? null : ""],
    ].filter(([, value]) => value != null);
    byId("readout").replaceChildren(
      ...figures.flatMap(([name, value]) => [element("span", {}, `${name} `, element("b", {}, value)), " "]),
    );
  }
}

// A step is joined to the next where nothing lies between them.
function barrierTrace(steps, [from, to]) {
  const [x, y] = [[], []];
  steps.forEach((step, n) => {
    if (n && step.from - steps[n - 1].to > 1e-9) [x, y].forEach((list) => list.push(null));
    x.push(Math.max(step.from, from), Math.min(step.to, to));
    y.push(step.price, step.price);
  });
  return {
    name: "Barrier",
    yaxis: "y2",
    x,
    y,
    mode: "lines",
    hoverinfo: "skip",
    line: { color: colour("barrier"), width: 1.4 },
  };
}

// All windows in view as one shape, since plotly is slow with many. Each is at least a pixel wide.
function windowShapes(restrikes, [from, to], pixels) {
  const path = restrikes
    .filter((each) => each.to >= from && each.from <= to)
    .map((each) => [each.from, Math.max(each.to, each.from + (to - from) / pixels)].map((x) => x.toFixed(9)))
    .map(([left, right]) => `M${left},0L${right},0L${right},1L${left},1Z`)
    .join("");
  const style = { fillcolor: colour("window"), fillrule: "nonzero", line: { width: 0 }, layer: "below" };
  return path
    ? [{ type: "path", path, xref: "x", yref: "paper", name: "Observation window", showlegend: true, ...style }]
    : [];
}
