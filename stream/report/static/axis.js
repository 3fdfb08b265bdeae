// A time axis without nights, weekends and holidays: one slot for each day that has data.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const CLOCK_STEPS = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600];
const NIGHT = 0.015; // of a day's slot

class Axis {
  // `intraday` are the times of levels and windows, `daily` those of fixings, and `hours` widen the trading day.
  constructor(intraday, daily, hours, everyWeekday) {
    const wide = new Set(intraday.map(dayOf));
    const days = new Set([...wide, ...daily.map(dayOf), ...hours.map(dayOf)]);
    if (everyWeekday) addWeekdays(days);
    [this.open, this.close] = extent([...intraday, ...hours.filter((t) => wide.has(dayOf(t)))].map(sinceMidnight));
    // A long history of fixings leaves a third of the axis to the days with levels.
    const narrow = wide.size ? Math.min(0.04, (2 * wide.size) / (days.size - wide.size)) : 1;
    this.uneven = !everyWeekday && wide.size > 0 && days.size > wide.size + 1;
    this.slots = new Map();
    let start = 0;
    for (const day of [...days].sort((a, b) => a - b)) {
      const timed = wide.has(day) && this.close > this.open;
      const width = timed || everyWeekday ? 1 : narrow;
      this.slots.set(day, { day, start, width, timed });
      start += width * (timed ? 1 + NIGHT : 1);
    }
  }

  // On a day without levels, a time stands for the day's end, or with `opening` for its start.
  x(time, opening = false) {
    const { start, width, timed } = this.slots.get(dayOf(time));
    const part = timed ? (sinceMidnight(time) - this.open) / (this.close - this.open) : opening ? 0 : 1;
    return start + width * Math.min(1, Math.max(0, part));
  }

  // The finest ticks that leave `gap` between labels.
  ticks([from, to], gap) {
    const slots = [...this.slots.values()].filter((slot) => slot.start + slot.width >= from && slot.start <= to);
    const hours = this.close - this.open;
    const step = CLOCK_STEPS.find((seconds) => seconds >= hours * gap * 0.8 && seconds <= hours / 2);
    const timed = slots.filter((slot) => slot.timed);
    const clock = step ? timed.flatMap((slot) => this.clockTicks(slot, step, from, to)) : [];
    const dated = dateTicks(clock.length ? slots.filter((slot) => !slot.timed) : slots, gap);
    const clear = (tick) => tick.x >= from && tick.x <= to && clock.every(({ x }) => Math.abs(x - tick.x) >= gap);
    return spaced(
      [...dated.filter(clear), ...clock].sort((a, b) => a.x - b.x),
      gap * 0.7,
    );
  }

  clockTicks({ day }, step, from, to) {
    const ticks = [];
    for (let second = Math.ceil(this.open / step) * step; second <= this.close; second += step) {
      const time = day * DAY + second;
      const [x, label] = [this.x(time), clockOf(time).slice(0, step < 60 ? 8 : 5)];
      if (x >= from && x <= to)
        ticks.push({ x, label: ticks.length ? label : `${label}<br>${dayLabel(day, true)}`, major: !ticks.length });
    }
    return ticks;
  }
}

// At each day, else at each week, month, quarter or year: the first of these that fits.
function dateTicks(slots, gap) {
  const month = (day) => new Date(day * DAY * 1000).getUTCFullYear() * 12 + new Date(day * DAY * 1000).getUTCMonth();
  const months = [1, 3, 6, 12, 24, 60, 120].map((count) => (day) => Math.floor(month(day) / count));
  const room = slots.reduce((sum, slot) => sum + slot.width, 0) / gap;
  for (const [rank, period] of [(day) => day, (day) => Math.floor((day + 3) / 7), ...months].entries()) {
    const firsts = slots.filter((slot, n) => (n ? period(slot.day) !== period(slots[n - 1].day) : rank === 0));
    if (firsts.length > Math.max(1, room * 1.2)) continue;
    const label = (day, n) =>
      rank < 2 ? dayLabel(day, n === 0) : `${MONTHS[month(day) % 12]} ${Math.floor(month(day) / 12)}`;
    return firsts.map((slot, n) => ({ x: slot.start + (slot.timed ? 0 : slot.width), label: label(slot.day, n) }));
  }
  return [];
}

function dayLabel(day, withYear) {
  const [year, month, date] = dateOf(day * DAY)
    .split("-")
    .map(Number);
  return `${date} ${MONTHS[month - 1]}${withYear ? ` ${year}` : ""}`;
}

// Of two ticks that are too close, the one that names its day stays.
function spaced(ticks, gap) {
  const kept = [];
  for (const tick of ticks) {
    if (!kept.length || tick.x - kept.at(-1).x >= gap) kept.push(tick);
    else if (tick.major) kept[kept.length - 1] = tick;
  }
  return kept;
}

function addWeekdays(days) {
  const [first, last] = extent(days);
  for (let day = first; day < last; day++) if (new Date(day * DAY * 1000).getUTCDay() % 6) days.add(day);
}

function sinceMidnight(time) {
  return time - dayOf(time) * DAY;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return [low, high];
}
