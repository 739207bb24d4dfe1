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
  const focused = $(id).contains(document.activeElement) && document.activeElement.id;
  $(id).replaceChildren(...items.map(build));
  if (focused) $(focused)?.focus();
}

export function checkbox(name, properties) {
  return element("label", "", Object.assign(element("input"), { type: "checkbox", ...properties }), ` ${name}`);
}

export function options(id, files) {
  list(id, files, (file) => Object.assign(element("option", file), { value: file }));
}

export function onSubmit(id, act) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

// Cancel has the focus, so a stray Enter agrees to nothing.
export function ask(question, answer) {
  say($("question"), question);
  say($("agree"), answer);
  $("asking").returnValue = "no";
  $("asking").showModal();
  return new Promise((resolve) => ($("asking").onclose = () => resolve($("asking").returnValue === "yes")));
}

export const counted = (count, thing) => `${count} ${thing}${count === 1 ? "" : "s"}`;

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");
