// What a plan needs to know of its supply beside the file: its length, its prices and its users.
import { byId } from "../ui/dom.js";
import { price } from "../ui/format.js";

const DIRECT = /^(direct( sold| sales)?|standard|sponsorship|(programmatic )?guaranteed|reservation|house)$/i;
const SALES_CHANNEL = /type|channel|demand|source|deal|sale|sold|priority/i;

const quoted = (text) => (/^\w+$/.test(text) ? text : JSON.stringify(text));

/** Targeting for the rows that a report itself calls direct, or "". */
function likelyDirectSales({ columns }) {
  for (const { name, values } of columns.filter((column) => SALES_CHANNEL.test(column.name))) {
    const direct = Object.keys(values).filter((value) => DIRECT.test(value.replaceAll("_", " ")));
    if (direct.length && !/traffic/i.test(name)) return `${quoted(name)} in (${direct.map(quoted).join(", ")})`;
  }
  return "";
}

function offer(input, isOffered) {
  input.disabled = input.closest(".field").hidden = !isOffered;
}

const valueOf = (input) => (input.disabled || !input.value ? undefined : input.valueAsNumber);

export function trafficFields(fields) {
  const { span_days: span, market_cpm: flat, market_prices: priced, direct_sales: direct } = fields;
  const perUser = fields.mean_impressions_per_user_per_day;
  const usesPrices = () => priced.checked && !priced.disabled;
  let suggested = "";

  priced.onchange = () => {
    offer(direct, usesPrices());
    offer(flat, !usesPrices());
  };

  return {
    fit(reading, bids) {
      offer(span, !reading.start);
      offer(priced, Boolean(reading.revenue_column));
      byId("market").hidden = priced.disabled;
      if (reading.revenue_column) {
        const source = `From its column “${reading.revenue_column}”, at a mean CPM of ${price(reading.mean_cpm)}.`;
        byId("hint-market_prices").textContent = `${source} The plan then leaves the most expensive impressions to the market.`;
      }
      const isUntouched = direct.value === suggested;
      suggested = likelyDirectSales(reading);
      if (isUntouched) direct.value = suggested;
      priced.onchange();
      offer(perUser, reading.users == null);
      perUser.required = bids.some((bid) => bid.frequency_cap || bid.frequency_caps?.length);
    },

    /** The parts of a problem that these fields set. */
    value: (id) => ({
      market_cpm: valueOf(flat),
      supply: {
        kind: "stored",
        id,
        span_days: valueOf(span),
        mean_impressions_per_user_per_day: valueOf(perUser),
        ...(usesPrices() && { market_prices: true, direct_sales: direct.value.trim() || undefined }),
      },
    }),
  };
}
