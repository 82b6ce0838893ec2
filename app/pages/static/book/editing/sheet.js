// A newer bid sheet in place of the book's bids.
import { sheetView } from "../../home/readings.js";
import { createUpload } from "../../home/upload.js";
import { byId } from "../../ui/dom.js";
import { book, zoneOf } from "../state.js";
import { openDialog } from "./dialog.js";
import { createProposal } from "./proposal.js";

const MOST_WARNINGS = 200; // That a book keeps.

const [keepOthers, correctsPast, firm, even] = ["keep_others", "correct_prices", "firm_guarantees", "even_pacing"].map((name) => byId(`field-${name}`));

function byRow({ pointer, bid, detail }) {
  const row = sheet.reading?.rows[/^\/bids\/(\d+)/.exec(pointer)?.[1]];
  return { detail: row ? `Row ${row} (${bid}): ${detail}` : detail };
}

const propose = createProposal(byId("sheet-proposal"), () => (correctsPast.checked ? "/bids" : "/bids?price_from=now"), { inWords: byRow });

function compare() {
  const { bids, campaigns, currency } = sheet.reading ?? {};
  const warnings = sheet.warnings.slice(0, MOST_WARNINGS);
  propose(bids ? { bids, campaigns, currency, keep_others: keepOthers.checked, warnings } : null);
}

const sheet = createUpload(byId("sheet"), "/v1/bids/read", {
  view: (reading) => sheetView(reading)[0], // Its table would repeat the one of changes.
  fixed: () => ({
    book: book.name,
    supply: book.problem.supply.id,
    timezone: zoneOf(book),
    start: book.now.slice(0, 10),
    firm_guarantees: firm.checked,
    even_pacing: even.checked,
  }),
  onChange: compare,
});

keepOthers.onchange = correctsPast.onchange = compare;
firm.onchange = even.onchange = sheet.read;
byId("upload-sheet").onclick = () => {
  // As the book's first sheet seems to have been read, so that the same sheet changes nothing.
  const guaranteed = book.problem.bids?.filter((bid) => bid.guarantee) ?? [];
  const most = (has) => guaranteed.filter(has).length > guaranteed.length / 2;
  [firm.checked, even.checked] = [most((bid) => bid.guarantee.firm), most((bid) => bid.pacing)];
  correctsPast.checked = false;
  sheet.use(null);
  openDialog(byId("sheet-dialog"));
};
