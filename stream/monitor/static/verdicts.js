// The four answers at the top of the page. Each is a tone, a few words, and a line of detail.

import { indices, number, percent, span } from "./show.js";

const LATE_S = 1, BEHIND_S = 15, DELAYED_S = 5, HEARD_S = 60;

export const isDelayed = (feed) => feed.delay_s > DELAYED_S && feed.quiet_s < HEARD_S;
export const nearness = (distance) => (distance < 0.01 ? "bad" : distance < 0.025 ? "warn" : "good");

export function publishing({ state, shards, other_shards, phases, conditions, in_hours }) {
  if (state === "failed") return ["bad", "Stopped", shards.find((shard) => shard.error)?.error ?? ""];
  if (state === "starting") return ["bad", "Not yet", "Starting, or waiting for Kafka"];
  if (state === "recovering") return ["bad", "No", "Taking over, or waiting for Kafka"];
  const down = other_shards.find((shard) => !shard.up);
  if (down) return ["bad", shards.length ? "In part" : "Not known", `Shard ${down.shard}: ${down.error ?? "recovering"}`];
  if (conditions.silent) {
    return ["bad", conditions.silent < in_hours ? "In part" : "No", `No level for ${indices(conditions.silent)}`];
  }
  if (state === "standby") return ["dim", "Standing by", "Another copy publishes, and this one can take over"];
  if (in_hours) return ["good", "Yes", `${indices(in_hours)} in calculation hours`];
  if (phases.running) return ["dim", "Out of hours", `${indices(phases.running)} ready`];
  return ["warn", "Nothing to publish", "No index is running; the table says why"];
}

export function timely({ clock, now, shards: own, other_shards, in_hours, grace_s }) {
  const shards = [...own, ...other_shards.filter((shard) => shard.time)];
  if (!shards.length) return ["dim", "–", ""];
  const lag = `lag ${number(shards.reduce((sum, shard) => sum + shard.lag, 0))}`;
  if (clock === "event") return ["dim", "Event clock", `Only timestamps move time; ${lag}`];
  const behind = Math.max(...shards.map((shard) => (Date.parse(now) - Date.parse(shard.time ?? now)) / 1000));
  if (behind > BEHIND_S + grace_s) return ["bad", `${span(behind)} behind`, `Since the last commit; ${lag}`];
  const delays = shards.map((shard) => shard.delay_s).filter((delay) => delay !== null);
  if (!in_hours || !delays.length) return ["dim", "–", "No mark yet"];
  const delay = Math.max(...delays), late = delay > LATE_S + grace_s;
  return [late ? "warn" : "good", late ? "Late" : "Yes", `${number(delay, 2)} s from mark to commit; ${lag}`];
}

export function fresh({ prices, conditions, feeds, doubts }) {
  const [oldest] = prices, delayed = feeds.find(isDelayed), kinds = Object.keys(doubts);
  if (delayed) return ["bad", `${span(delayed.delay_s)} late`, `The feed of ${delayed.topic} is delayed`];
  if (kinds.length && !conditions.stale) return ["bad", "In doubt", kinds.join(", ")];
  if (!oldest) return ["dim", "–", "None is needed now"];
  if (oldest.age_s === null) return ["bad", "Missing", `No price of ${oldest.symbol} today`];
  const age = `The oldest is ${oldest.symbol}, at ${span(oldest.age_s)}`;
  if (conditions.stale) return ["bad", "Stale", age];
  return conditions.stale_after_close ? ["warn", "Stale, after the close", age] : ["good", "Fresh", age];
}

export function nearest({ nearest: index, conditions }) {
  const observed = conditions.observing ? `${number(conditions.observing)} in a restrike` : "";
  if (!index) return observed ? ["bad", "Restrike", observed] : ["dim", "–", "No barrier is being tested"];
  const detail = `${index.index} on ${index.symbol}${observed && `; ${observed}`}`;
  return [nearness(index.distance), percent(index.distance), detail];
}
