// Small helpers for the document. Names and labels only ever become text, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, text = "", ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

// Writing the same text again would make a screen reader repeat it.
export function say(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function show(id, isShown) {
  $(id).toggleAttribute("hidden", !isShown);
}

// Builds a list anew only when its items have changed, so that focus stays where it is.
export function list(id, items, build) {
  const key = JSON.stringify(items);
  if ($(id).dataset.key === key) return;
  $(id).dataset.key = key;
  $(id).replaceChildren(...items.map(build));
}

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");
