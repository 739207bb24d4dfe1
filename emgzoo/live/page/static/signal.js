// The first step: traces, the health of each channel, and a grid's heat map.

import { $, element, list, say, show } from "./dom.js";

const FAULTS = {
  dead: ["flat", "press the electrode to the skin, and check its lead"],
  missing: ["missing", "the device sends no numbers for it"],
  clipped: ["clipped", "lower the amplifier's gain"],
  mains: ["mains hum", "check the reference electrode, and move away from power cables"],
};

function advice(names, health) {
  const lines = Object.entries(FAULTS).flatMap(([fault, [word, remedy]]) => {
    const faulty = names.filter((_, channel) => health[channel] === fault);
    const listed = faulty.slice(0, 8).join(", ") + (faulty.length > 8 ? " and more" : "");
    return faulty.length ? [`Channel ${listed}: ${word}; ${remedy}.`] : [];
  });
  return lines.join(" ");
}

export function showHealth({ source }, health) {
  const faults = advice(source.channels, health);
  const isLive = source.status === "ok" && health.length > 0;
  say($("health"), isLive ? faults || `All ${health.length} channels look healthy.` : "");
  $("health").className = faults ? "bad" : "";
}

function drawTraces({ lows, highs }) {
  const canvas = $("traces");
  const lane = Math.max(18, Math.min(44, 360 / lows.length));
  canvas.style.height = `${lane * lows.length}px`;
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.fillStyle = pen.strokeStyle = getComputedStyle(canvas).color;
  lows.forEach((low, row) => {
    const x = (i) => (i * canvas.clientWidth) / (low.length - 1);
    const y = (value) => lane * (row + 0.5 - value / 210);
    pen.beginPath();
    highs[row].forEach((value, i) => pen.lineTo(x(i), y(value)));
    for (let i = low.length - 1; i >= 0; i--) pen.lineTo(x(i), y(low[i]));
    pen.fill();
    pen.stroke();
  });
}

function drawHeat(grid, levels, health) {
  show("heat", grid);
  if (!grid) return;
  list("heat-cells", levels.map(() => 0), () => element("span"));
  $("heat-cells").style.gridTemplateColumns = `repeat(${grid[1]}, 1fr)`;
  [...$("heat-cells").children].forEach((cell, channel) => {
    cell.style.background = `hsl(211 70% ${94 - 72 * levels[channel]}%)`;
    say(cell, health[channel] in FAULTS ? "×" : "");
  });
}

export function drawSignal(picture, { source }, health) {
  if (!picture?.channels.length) return;
  const rows = picture.channels.map((i) => [source.channels[i], FAULTS[health[i]]?.[0]]);
  list("channels", rows, ([name, fault]) => {
    const state = element("span", fault ?? "ok");
    state.className = fault ? "bad" : "quiet";
    return element("li", "", element("span", name), state);
  });
  drawTraces(picture);
  drawHeat(source.grid, picture.levels, health);
  $("traces").classList.toggle("stale", source.status !== "ok");
}
