// The editor's text, which outlives the page and a reload.

const DRAFT_ITEM = "proxserve.draft";
let draft = sessionStorage.getItem(DRAFT_ITEM);

export const getDraft = () => draft;

export function setDraft(text) {
  draft = text;
  try {
    sessionStorage.setItem(DRAFT_ITEM, text);
  } catch {
    sessionStorage.removeItem(DRAFT_ITEM); // Too large to store, so it lasts until a reload.
  }
}
