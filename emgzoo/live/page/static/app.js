// Ties the steps to the server: states come in as events, and buttons go out as commands.

import { $, element, list, say, sentence, show } from "./dom.js";
import { connectPrompts, showPrompts } from "./prompts.js";
import { drawSignal, showHealth } from "./signal.js";
import { showStale, showUse } from "./use.js";

const STEPS = ["signal", "prompts", "calibration", "use", "keep"];
const SILENCE_MS = 250;
const PICTURE_MS = 70;
let [state, movements, health, step, refusal, watchdog] = [null, [], [], null, "", null];

function goTo(name, focus = "heading") {
  step = name;
  refusal = "";
  for (const each of STEPS) {
    show(each, each === name);
    $(`tab-${each}`).setAttribute("aria-selected", each === name);
    $(`tab-${each}`).tabIndex = each === name ? 0 : -1;
  }
  if (focus) (focus === "tab" ? $(`tab-${name}`) : $(name).querySelector("h2")).focus();
}

async function send(command, content = {}) {
  try {
    const response = await fetch(`do/${command}`, { method: "POST", body: JSON.stringify(content) });
    refusal = (await response.json()).error ?? "";
  } catch {
    refusal = "emgzoo live does not answer; see its terminal";
  }
  showProblem();
  return !refusal;
}

function showProblem() {
  const problem = refusal || state?.failure;
  show("problem", problem);
  say($("problem"), problem ? sentence(problem) : "");
}

function showStatus({ name, status, reason, summary }) {
  const because = reason ? `: ${reason}` : "";
  const lines = {
    waiting: `Waiting for ${name}${because}.`,
    ok: `Receiving ${name}: ${summary}.`,
    stalled: `No signal from ${name}${because}.`,
    ended: `The signal from ${name} has ended.`,
  };
  say($("status"), lines[status]);
  $("status").className = status;
}

function showSilence() {
  say($("status"), "No connection to emgzoo live. See its terminal.");
  $("status").className = "stalled";
  showStale(true);
}

function showCalibration({ model, takes, prompt, busy }) {
  const isReady = takes.some(([, , isDone]) => isDone) && !prompt;
  const advice = model.can_adapt
    ? `${model.name} is calibrated already. Adapting keeps what it knows, and adds today's prompts.`
    : `This teaches ${model.name} your movements, from the prompts that you followed.`;
  say($("calibration-advice"), isReady ? advice : "Record the prompts first.");
  show("adapt", model.can_adapt);
  say($("calibrate"), model.was_calibrated ? "Calibrate afresh" : "Calibrate");
  for (const id of ["adapt", "calibrate"]) $(id).disabled = !isReady || !model.can_calibrate;
  $("adapt").classList.toggle("main", !model.sentences.length);
  $("calibrate").classList.toggle("main", !model.can_adapt && !model.sentences.length);
  const isWorking = ["calibrating", "adapting"].includes(busy);
  say($("busy"), isWorking ? sentence(`it is ${busy}`) : "");
  list("sentences", isWorking ? [] : model.sentences, (text) => element("p", text));
  list("confusions", model.confusions, (text) => element("li", sentence(text)));
  show("confused", model.confusions.length && !isWorking);
  show("to-use", model.sentences.length && !isWorking);
}

function showKeeping({ model, busy }) {
  $("save").disabled = !model.in_use;
  show("saved", model.saved);
  say($("saved-file"), model.saved?.file ?? "");
  say($("saved-command"), model.saved?.command ?? "");
  show("opening", model.saved_models.length);
  list("saved-models", model.saved_models, (file) => Object.assign(element("option", file), { value: file }));
  show("skip-to-use", model.in_use);
  if (!busy && document.activeElement !== $("follow")) $("follow").checked = model.follows;
}

function onState(event) {
  state = JSON.parse(event.data);
  movements = state.movements ?? movements;
  health = state.health ?? health;
  clearTimeout(watchdog);
  watchdog = setTimeout(showSilence, SILENCE_MS);
  showStatus(state.source);
  showProblem();
  showHealth(state, health);
  if (state.prompt && step !== "prompts") goTo("prompts", null);
  showPrompts(state, movements);
  showCalibration(state);
  showUse(state, movements);
  showKeeping(state);
  list("notices", state.notices, (text) => element("li", `Warning: ${text}`));
}

async function keepDrawing() {
  if (step === "signal" && state && !document.hidden) {
    const response = await fetch("signal").catch(() => null);
    if (response?.ok) drawSignal(await response.json(), state, health);
  }
  setTimeout(keepDrawing, PICTURE_MS);
}

function onSubmit(id, act) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

for (const name of STEPS) $(`tab-${name}`).onclick = () => goTo(name, "tab");
for (const button of document.querySelectorAll("[data-go]")) button.onclick = () => goTo(button.dataset.go);
document.querySelector("nav").onkeydown = ({ key }) => {
  const at = STEPS.indexOf(step);
  const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: -1 }[key];
  if (next !== undefined) goTo(STEPS.at(next % STEPS.length), "tab");
};
connectPrompts(send);
$("left-hand").onchange = ({ target }) => document.body.classList.toggle("left", target.checked);
$("calibrate").onclick = () => send("calibrate", { adapts: false });
$("adapt").onclick = () => send("calibrate", { adapts: true });
$("start-test").onclick = () => send("start_test");
$("stop-test").onclick = () => send("stop_test").then(() => $("start-test").focus());
$("follow").onchange = ({ target }) => send("adapt_live", { on: target.checked });
onSubmit("saving", () => send("save", { name: $("name").value }));
onSubmit("opening", async () => (await send("open_model", { file: $("saved-models").value })) && goTo("prompts"));

goTo("signal", null);
new EventSource("events").onmessage = onState;
keepDrawing();
