// The dialogs in which a book is changed.
import { clearFaults } from "../../service/forms.js";

for (const button of document.querySelectorAll("dialog .dismiss")) {
  button.onclick = () => button.closest("dialog").close();
}

export function openDialog(dialog) {
  for (const form of dialog.querySelectorAll("form")) clearFaults(form);
  dialog.showModal();
  dialog.scrollTop = 0;
}

/** Shows or hides an input with its label. A hidden one is not checked, and counts as empty. */
export function offer(input, isOffered) {
  input.disabled = input.closest(".field").hidden = !isOffered;
}
