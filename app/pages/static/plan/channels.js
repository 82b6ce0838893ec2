// Channels: the size and floor price of each, and who gets it.
import { byId, el, fill, onWidth } from "../ui/dom.js";
import { compact, count, counted, percent, price, sum } from "../ui/format.js";
import { meter, pairs } from "../ui/parts.js";
import { periodsOf } from "./periods.js";
import { drawTreemap } from "./treemap.js";
import { inWords } from "./words.js";

const NAMED_TAKERS = 6;
const MENU_LETTERS = 120;

/** Cut between words, to fit a menu. */
const clipped = (name) =>
  name.length <= MENU_LETTERS ? name : `${name.slice(0, MENU_LETTERS + 1).replace(/\s+\S*$/, "")} …`;

/** A channel over some periods. Its floor price is their mean, weighted by impressions. */
function channelSummary(channel, { from, to }) {
  const periods = channel.periods.slice(from, to).filter((period) => period.impressions > 0);
  const impressions = sum(periods, (period) => period.impressions);
  const floor = sum(periods, (period) => period.floor_cpm * period.impressions) / (impressions || 1);
  return { id: channel.id, name: channel.name, periods, impressions, floor };
}

function takersOf({ periods, impressions }) {
  const shares = new Map();
  for (const period of periods) {
    for (const [bid, fraction] of Object.entries(period.fractions)) {
      shares.set(bid, (shares.get(bid) ?? 0) + (fraction * period.impressions) / impressions);
    }
  }
  const ranked = [...shares].sort((a, b) => b[1] - a[1]);
  const named = ranked.length > NAMED_TAKERS + 1 ? NAMED_TAKERS : ranked.length;
  const shareOf = (takers) => sum(takers, ([, share]) => share);
  return [
    ...ranked.slice(0, named),
    [counted(ranked.length - named, "other bid"), shareOf(ranked.slice(named)), "quiet"],
    ["Open market", 1 - shareOf(ranked), "quiet"],
  ].filter(([, share]) => share > 1e-6);
}

function channelDetail(summary) {
  const heading = el("h3.description", { tabIndex: 0 }, summary.name);
  if (!summary.impressions) return [heading, el("p.muted", "No traffic is forecast here.")];
  const [lowest, highest] = d3.extent(summary.periods, (period) => period.floor_cpm).map(price);
  const figures = [
    ["Impressions", count(summary.impressions)],
    ["Floor CPM", price(summary.floor)],
    lowest !== highest && ["Its range over time", `${lowest} to ${highest}`],
  ];
  const taker = ([name, share, tone]) =>
    el("li", el("bdi", name), el("span", percent(share)), meter(share, tone));
  return [
    heading,
    el("dl.ledger", pairs(figures)),
    el("h3", "Who gets it"),
    el("ul.takers", takersOf(summary).map(taker)),
  ];
}

export function showChannels(channels, plan) {
  const [map, choice, when] = ["treemap", "channel-choice", "channel-period"].map(byId);
  const runs = [{ name: "Whole plan", from: 0 }, ...periodsOf(plan).runs()];
  fill(when, runs.map((run) => el("option", run.name)));
  const named = channels.map((channel) => ({ ...channel, name: inWords(channel.short_targeting ?? channel.targeting) }));
  let summaries = [];

  function choose(id) {
    choice.value = id;
    for (const tile of map.querySelectorAll("input")) tile.checked = tile.value === id;
    fill(byId("channel-detail"), channelDetail(summaries.find((summary) => summary.id === id)));
  }

  function draw() {
    summaries = named.map((channel) => channelSummary(channel, runs[when.selectedIndex]));
    summaries.sort((a, b) => b.impressions - a.impressions);
    drawTreemap(map, summaries, choose);
    choice.hidden = summaries.length < 2;
    if (!summaries.length) return;
    const chosen = choice.value || summaries[0].id;
    const label = ({ name, impressions }) => `${compact(impressions)} · ${clipped(name)}`;
    fill(choice, summaries.map((summary) => el("option", { value: summary.id }, label(summary))));
    choose(chosen);
  }
  choice.onchange = () => choose(choice.value);
  when.onchange = draw;
  onWidth(map, draw);
}
