// The second step, while it runs: the prompt under way.

import { send } from "./commands.js";
import { $, counted, say, sentence, show } from "./dom.js";
import { Hand } from "./hand.js";
import { describeFlaw, isFlagged } from "./takes.js";

const hand = new Hand($("prompt-hand"), "prompt");
const preview = new Hand($("preview-hand"));
const WAITS = {
  ok: "The signal is not yet arriving in real time.",
  mistimed: "The signal arrives at the wrong rate.",
  gone: "There is no connection.",
};
let wasRunning = false;

$("again").onclick = () => send("restart_prompt");
$("stop").onclick = () => send("stop_prompts");

function showWait(source) {
  say($("cue"), "Wait");
  say($("instruction"), `${WAITS[source.status] ?? "There is no signal."} This prompt will start over.`);
  say($("countdown"), "\u00a0");
  $("phase").value = 0;
  for (const each of [hand, preview]) each.moveTo(null);
}

function showPrompt({ phase, seconds, share }, { name, pose, instruction }) {
  const isOver = phase === "relax";
  say($("cue"), { ready: `Next: ${name}`, go: `Now: ${name}`, relax: "Relax" }[phase]);
  say($("instruction"), instruction && !isOver ? sentence(instruction) : "");
  say($("countdown"), seconds && !isOver ? `${Math.ceil(seconds)}` : "\u00a0");
  $("phase").value = share;
  hand.moveTo(phase === "go" ? pose : pose && {}, phase === "go" ? name : "");
  preview.moveTo(isOver ? pose && {} : pose, isOver ? "" : name);
}

function showFlagged(takes) {
  const flagged = takes.filter(isFlagged);
  const latest = flagged.reduce((a, b) => (a.start > b.start ? a : b), flagged[0]);
  say($("flagged-so-far"), latest ? `${counted(flagged.length, "take")} to do again. ${sentence(describeFlaw(latest))}` : "");
}

// The button that had the focus has just been hidden.
function moveFocus(isRunning) {
  if (isRunning) {
    $("again").focus({ preventScroll: true });
    scrollTo(0, 0);
    $("stage").scrollIntoView({ block: "nearest" });
  } else {
    ["redo-flagged", "to-calibration", "start"].map($).find((button) => button.offsetParent)?.focus();
  }
}

export function showPrompts({ prompt, takes, source, is_judging }, { movements }) {
  show("stage", prompt);
  if (prompt) {
    if (source.is_live) showPrompt(prompt, movements.find(({ id }) => id === prompt.gesture));
    else showWait(source);
    say($("position"), `Prompt ${prompt.number} of ${prompt.count}`);
    showFlagged(takes);
  }
  const isRunning = Boolean(prompt) || (wasRunning && is_judging);
  if (isRunning !== wasRunning) moveFocus(isRunning);
  wasRunning = isRunning;
}
