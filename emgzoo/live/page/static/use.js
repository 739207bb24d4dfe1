// The fourth step: the decoded hand, its numbers, and the reaching test.

import { $, element, list, say, show } from "./dom.js";
import { Hand } from "./hand.js";

const hand = new Hand($("live-hand"), "live");
const target = new Hand($("target-hand"));
const UNITS = { "posture scale": "0 is rest. 1 is the farthest that the prompts bend a joint. These are not degrees." };
const percent = (share) => `${Math.round(100 * share)}%`;

function showBars(bars, isSigned) {
  list("bars", bars.map(([name]) => name), (name) => {
    const track = element("div", "", element("span"));
    track.className = "track";
    return element("tr", "", element("th", name), element("td", "", track), element("td"));
  });
  [...$("bars").children].forEach((row, i) => {
    const share = Math.max(isSigned ? -1 : 0, Math.min(1, bars[i][2]));
    const { style } = row.querySelector(".track span");
    style.left = isSigned ? percent((1 + Math.min(0, share)) / 2) : "0";
    style.width = percent(Math.abs(share) / (isSigned ? 2 : 1));
    say(row.lastChild, bars[i][1].toFixed(2));
  });
}

function testSentence(test, aim) {
  if (!test) return "Make each posture that is shown, and stay on it for half a second. You have six seconds for each.";
  if (test.running) return `Target ${test.finished + 1} of ${test.targets}: ${aim?.name ?? "relax, and get ready"}.`;
  const rate = `You reached ${test.completed} of ${test.targets} targets (${percent(test.completed / test.targets)})`;
  return test.completed ? `${rate}, in ${test.mean_seconds.toFixed(1)} s on average.` : `${rate}.`;
}

export function showStale(isStale) {
  for (const id of ["live-hand", "bars"]) $(id).classList.toggle("stale", isStale);
  show("no-signal", isStale);
  if (isStale) say($("word"), "");
}

export function showUse({ model, output, test }, movements) {
  show("using", model.in_use);
  const missing = model.unfit ? `The model does not fit this source: ${model.unfit}.` : "There is no calibrated model yet.";
  say($("no-model"), model.in_use ? "" : `${missing} Record the prompts, and calibrate.`);
  showStale(!output);
  hand.moveTo(output?.pose);
  if (output) {
    const hasWord = output.word !== null;
    const extra = hasWord ? [["strength", output.strength, output.strength]] : [];
    showBars([...extra, ...output.bars], !hasWord);
    say($("word"), hasWord ? `${output.word || "unsure"} (${percent(output.confidence)})` : "");
  }
  say($("unit"), UNITS[model.unit] ?? (model.unit ? `In ${model.unit}.` : ""));
  const aim = movements.find(({ id }) => id === test?.target);
  show("target-hand", aim?.aim);
  target.moveTo(aim?.aim);
  $("target-hand").classList.toggle("reached", Boolean(test?.on_target));
  say($("test"), testSentence(test, aim));
  say($("start-test"), test?.running ? "Start the test over" : "Start the test");
  show("stop-test", test?.running);
  show("following", model.can_follow);
  say($("findings"), model.findings.join(" "));
}
