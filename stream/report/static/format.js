// Text and elements. Users' text enters the page as text nodes only, and never enters plotly.

const DAY = 86400;
const byId = (id) => document.getElementById(id);
const counted = (count) => count.toLocaleString("en-US");
const direction = (change) => (parseFloat(change) > 0 ? "up" : parseFloat(change) < 0 ? "down" : "");

// Times are seconds on the index's wall clock, so they are spelled as if they were UTC.
const stamp = (time) => new Date(time * 1000).toISOString();
const dateOf = (time) => stamp(time).slice(0, 10);
const clockOf = (time) => stamp(time).slice(11, 19);
const dayOf = (time) => Math.floor(time / DAY);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}
