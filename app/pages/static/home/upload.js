// One file: sending it, showing how it was read, and reading it again another way.
import { call } from "../service/api.js";
import { clearFaults, showFaults } from "../service/forms.js";
import { Refusal } from "../service/request.js";
import { fill } from "../ui/dom.js";
import { counted } from "../ui/format.js";
import { warningList } from "../ui/parts.js";
import { columnMenus, guessesIn, guessText } from "./column-menus.js";
import { readingOptions } from "./options.js";

/** A browser will not read a file that was saved again, or moved, after it was chosen. */
const hasChanged = (file) => file.slice(0, 1).arrayBuffer().then(() => false, () => true);

/**
 * `fixed(file)` gives the parameters that the page sets itself, and `view(reading)` the elements
 * that show a reply. `onChange(reading, uploaded)` gets null while there is no reading.
 */
export function createUpload(form, path, { view, fixed, onChange }) {
  const input = form.querySelector("[type=file]");
  const [busy, shown, again] = [".busy", ".reading", ".again"].map((s) => form.querySelector(s));
  const options = readingOptions(form, path);
  const menus = columnMenus(form, read);
  const upload = { reading: null, warnings: [], fileName: null, read, use, settled };
  let latest = null;
  let pending = null;

  function show(reading) {
    upload.reading = reading;
    upload.warnings = reading?.notices.map((notice) => guessText(notice) ?? options.inWords(notice.detail)) ?? [];
    const file = input.files[0];
    const warnings = warningList(upload.warnings);
    if (warnings) warnings.open = true; // Each is a guess about the user's own file.
    fill(shown, reading && view(reading), warnings);
    again.hidden = form.querySelector(".options").hidden = !file;
    onChange(reading, Boolean(file));
  }

  function restart() {
    latest?.abort();
    latest = new AbortController();
    busy.textContent = "";
    clearFaults(form);
    return latest.signal;
  }

  function refuse(faults) {
    const others = faults.filter((fault) => !menus.isOpen(fault));
    const open = faults.length - others.length;
    options.ask(others.map(({ parameter }) => parameter));
    show(null);
    showFaults(form, others.map((fault) => ({ ...fault, detail: options.inWords(fault.detail) })));
    if (open) {
      const detail = `${counted(open, "column")} could change a deal. Choose below what to make of ${open > 1 ? "each" : "it"}.`;
      showFaults(form, [{ detail }]);
    }
  }

  async function send() {
    const file = input.files[0];
    if (!file) return;
    const signal = restart();
    busy.textContent = "Reading…";
    try {
      const own = fixed(file);
      await options.load(Object.keys(own));
      const set = Object.entries(own).filter(([, value]) => value);
      const query = new URLSearchParams([...set, ...options.chosen(), ...menus.chosen()]);
      const reading = await call("POST", `${path}?${query}`, { body: file, signal });
      if (menus.ask(guessesIn(reading))) return await send();
      options.ask(reading.notices.filter((notice) => !guessText(notice)).flatMap(({ parameters }) => parameters));
      show(reading);
    } catch (error) {
      const isStale = error.status === 0 && (await hasChanged(file));
      if (signal.aborted) return;
      if (!(error instanceof Refusal)) throw error;
      if (isStale) {
        input.value = ""; // Or else choosing the same file is no change.
        refuse([{ detail: `“${file.name}” has changed since it was chosen. Choose it again; your settings are kept.` }]);
        input.focus();
      } else if (menus.ask(error.faults.filter(({ choices }) => choices))) {
        await send();
      } else {
        refuse(error.faults);
      }
    } finally {
      if (!signal.aborted) busy.textContent = "";
    }
  }

  /** The last reading stays on show meanwhile, so that the page does not jump. */
  function read() {
    pending = send();
    return pending;
  }

  /** Waits until `reading` answers the latest settings. */
  async function settled() {
    for (let awaited = null; awaited !== pending; await awaited) awaited = pending;
  }

  function begin(name) {
    const isSameFile = name != null && name === upload.fileName;
    upload.fileName = name;
    restart();
    menus.reset(isSameFile);
    if (!isSameFile) options.reset();
  }

  /** Takes a reading that was made before, in place of a file. */
  function use(reading) {
    input.value = "";
    begin(null);
    show(reading);
  }

  input.onchange = () => {
    if (!input.files.length) return use(null);
    begin(input.files[0].name);
    show(null);
    return read();
  };
  // Choosing the same file again, after fixing it, fires `cancel` in some browsers.
  input.oncancel = async () => {
    if (input.files.length && !(await hasChanged(input.files[0]))) input.onchange();
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    read();
  };
  return upload;
}
