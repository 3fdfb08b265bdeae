// Formats, and the only way that text enters the page: as text nodes, never as markup.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function number(value, least = 0, most = least) {
  return value?.toLocaleString("en-US", { minimumFractionDigits: least, maximumFractionDigits: most }) ?? "";
}

export const price = (value) => number(value, 2, value < 10 ? 4 : 2);
export const percent = (ratio) => (ratio === null ? "" : `${number(100 * ratio, 2)}%`);
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");
export const indices = (count) => `${number(count)} ${count === 1 ? "index" : "indices"}`;

export function span(seconds) {
  if (seconds < 120) return `${number(seconds, seconds < 10 ? 1 : 0)} s`;
  return seconds < 7200 ? `${number(seconds / 60)} min` : `${number(seconds / 3600)} h`;
}

export function countdown(milliseconds) {
  const seconds = Math.max(0, Math.ceil(milliseconds / 1000));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}
