// The second step: the plan, the prompt under way, and what has been recorded.

import { $, element, list, say, show } from "./dom.js";
import { Hand } from "./hand.js";

const hand = new Hand($("prompt-hand"), "prompt");
const preview = new Hand($("preview-hand"));
let current = null;
let send = null;

function plan() {
  const movements = [...$("movements").querySelectorAll(":checked")].map((box) => Number(box.value));
  const [repetitions, hold, rest] = ["repetitions", "hold", "rest"].map((id) => $(id).valueAsNumber);
  return { movements, repetitions, hold, rest };
}

export function connectPrompts(command) {
  send = command;
  $("plan").onsubmit = (event) => {
    event.preventDefault();
    send("start_prompts", plan());
  };
  $("again").onclick = () => send("redo", { gesture: current.gesture, repetition: current.repetition });
  $("stop").onclick = () => send("stop_prompts");
  $("resume").onclick = () => send("resume_prompts");
}

function showPlan(state, movements) {
  list("movements", movements.map(({ id, name }) => [id, name]), ([id, name]) => {
    const box = Object.assign(element("input"), { type: "checkbox", value: id, checked: true });
    return element("label", "", box, ` ${name}`);
  });
  const chosen = plan();
  const seconds = chosen.movements.length * chosen.repetitions * (chosen.hold + chosen.rest);
  say($("duration"), seconds ? `This takes ${Math.round(seconds)} seconds.` : "");
  say($("start"), state.takes.length ? "Start a new recording" : "Start the prompts");
  $("start").classList.toggle("main", !state.takes.length);
}

function showPrompt({ prompt, takes, source }, movement) {
  const cues = { ready: `Next: ${movement.name}`, go: `Now: ${movement.name}`, relax: "Relax" };
  const isLive = source.status === "ok";
  say($("cue"), isLive ? cues[prompt.phase] : "No signal. This prompt will start over.");
  say($("countdown"), isLive && prompt.phase !== "relax" && prompt.seconds ? `${Math.ceil(prompt.seconds)}` : "\u00a0");
  $("phase").value = prompt.share;
  const number = takes.findIndex(([g, r]) => g === prompt.gesture && r === prompt.repetition) + 1;
  say($("position"), `Prompt ${number} of ${takes.length}`);
  hand.moveTo(isLive && prompt.phase === "go" ? movement.pose : {});
  preview.moveTo(prompt.phase === "relax" ? {} : movement.pose);
}

function showTakes({ takes, recording }, names) {
  const done = takes.filter(([, , isDone]) => isDone);
  const isRepeated = takes.some(([, repetition]) => repetition > 1);
  const items = done.map(([gesture, repetition]) => [gesture, repetition, names.get(gesture)?.name]);
  list("takes", items, ([gesture, repetition, name]) => {
    const button = element("button", isRepeated ? `${name}, ${repetition}` : name);
    button.setAttribute("aria-label", `Do again: ${button.textContent}`);
    button.onclick = () => send("redo", { gesture, repetition });
    return element("li", "", button);
  });
  say($("recording"), recording ?? "");
  show("resume", done.length < takes.length);
  show("to-calibration", done.length);
}

export function showPrompts(state, movements) {
  const byId = new Map(movements.map((movement) => [movement.id, movement]));
  const wasRunning = current !== null;
  current = state.prompt;
  show("no-prompts", !state.model.can_calibrate);
  show("plan", state.model.can_calibrate && !current);
  show("stage", current);
  show("recorded", state.takes.length && !current);
  showPlan(state, movements);
  showTakes(state, byId);
  if (current) showPrompt(state, byId.get(current.gesture));
  // The button that had the focus has just been hidden.
  if (current && !wasRunning) $("again").focus({ preventScroll: true });
  if (wasRunning && !current) $($("resume").hidden ? "to-calibration" : "resume").focus();
}
