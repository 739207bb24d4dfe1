// What the person has chosen on the page, kept by the browser so that a reload forgets nothing.
// Another run has another address, and starts afresh.

const KEY = "emgzoo";

function stored() {
  try {
    const { run, choices } = JSON.parse(localStorage.getItem(KEY));
    return run === location.pathname ? choices : {};
  } catch {
    return {};
  }
}

export const choices = stored();

export function choose(changes) {
  Object.assign(choices, changes);
  try {
    localStorage.setItem(KEY, JSON.stringify({ run: location.pathname, choices }));
  } catch {
    // The browser allows no storage, and the choices last until a reload.
  }
}
