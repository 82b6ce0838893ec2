// Channels as tiles: area by impressions, colour by floor price.
// Each tile is a radio button, so the arrow keys move between them.
import { el, fill, styled } from "../ui/dom.js";
import { compact, price } from "../ui/format.js";

const LINE_HEIGHT = 17;
const DIGIT_WIDTH = 8;
const TILE_PADDING = 14;

/** A word that is too long for its tile runs off the edge, and is not broken. */
const tileName = (name, lines) =>
  styled(el("span", name), { "-webkit-line-clamp": lines, "overflow-wrap": "normal" });

function tileLabel({ summary, dx: width, dy: height }) {
  const lines = Math.floor((height - TILE_PADDING) / LINE_HEIGHT);
  if (width < TILE_PADDING + DIGIT_WIDTH * price(summary.floor).length || lines < 1) return null;
  return [
    el("b", width > 110 && "Floor ", price(summary.floor), width > 170 && ` · ${compact(summary.impressions)}`),
    lines > 1 && width > 76 && tileName(summary.name, lines - 1),
  ];
}

export function drawTreemap(host, summaries, onChoose) {
  const children = summaries.filter((s) => s.impressions > 0).map((summary) => ({ summary }));
  if (!children.length) {
    fill(host, el("p.empty", "No traffic is forecast, or left to plan, in this time."));
    return;
  }
  const { clientWidth: width, clientHeight: height } = host;
  const layout = d3.layout.treemap().size([width, height]).ratio(1.2);
  layout.value((node) => node.summary.impressions).sort((a, b) => a.value - b.value);
  layout.nodes({ children });
  // By rank: a few tiny channels with extreme prices would leave all the others one colour.
  const ranked = children.map(({ summary }) => summary.floor).sort(d3.ascending);
  const floors = [...new Set(ranked.map(price))];
  const strength = (floor) => 10 + (45 * (floors.indexOf(price(floor)) + 0.5)) / floors.length;

  function tile(node) {
    const { id, name, floor, impressions } = node.summary;
    const title = `${name}: ${compact(impressions)} impressions, floor CPM ${price(floor)}`;
    const radio = { type: "radio", name: "channel", value: id, ariaLabel: title };
    const input = el("input", { ...radio, onchange: () => onChoose(id) });
    return styled(el("label.tile", { title }, input, el("div", tileLabel(node))), {
      left: `${(100 * node.x) / width}%`,
      top: `${node.y}px`,
      width: `${(100 * node.dx) / width}%`,
      height: `${node.dy}px`,
      "--strength": `${strength(floor)}%`,
    });
  }
  fill(host, children.sort((a, b) => b.value - a.value).map(tile));
}
