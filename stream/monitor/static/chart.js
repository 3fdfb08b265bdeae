// One index's levels today, with its last fixing as a dashed line.

import { clock, number } from "./show.js";

const LEFT = 4, RIGHT = 335, TOP = 10, BOTTOM = 176;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

export function chart(points, fixing) {
  if (!points.length) return [shape("text", { x: 200, y: 100, "text-anchor": "middle" }, "No level today")];
  const levels = points.map(([, level]) => level).concat(fixing ?? []);
  const least = Math.min(...levels), most = Math.max(...levels);
  const step = roundStep((most - least || most / 100 || 1) / 4);
  const low = Math.floor(least / step), high = Math.max(Math.ceil(most / step), low + 1);
  const [first] = points[0], [last, level] = points.at(-1);
  const x = (time) => (last > first ? LEFT + ((RIGHT - LEFT) * (time - first)) / (last - first) : RIGHT);
  const y = (value) => BOTTOM - ((BOTTOM - TOP) * (value / step - low)) / (high - low);
  const across = (value, kind) => shape("line", { x1: LEFT, x2: RIGHT, y1: y(value), y2: y(value), class: kind });
  const places = Math.min(9, Math.max(0, -Math.floor(Math.log10(step))));
  const grid = Array.from({ length: high - low + 1 }, (_, n) => (low + n) * step);
  return [
    ...grid.map((value) => across(value, "grid")),
    ...grid.map((value) => shape("text", { x: RIGHT + 8, y: y(value) + 4 }, number(value, places))),
    ...(fixing === undefined ? [] : [across(fixing, "fixing")]),
    shape("polyline", { points: points.map(([time, value]) => `${x(time)},${y(value)}`).join(" ") }),
    shape("circle", { cx: x(last), cy: y(level), r: 3.5 }),
    shape("text", { x: LEFT, y: 195 }, clock(1000 * first)),
    shape("text", { x: RIGHT, y: 195, "text-anchor": "end" }, clock(1000 * last)),
  ];
}

function roundStep(least) {
  const unit = 10 ** Math.floor(Math.log10(least));
  return unit * ([1, 2, 5].find((factor) => unit * factor >= least) ?? 10);
}
