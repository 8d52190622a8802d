// Draws the evidence for one interval. Text only ever enters the page as text nodes.
"use strict";

const OFFSET_MS = 8 * 3600e3, INTERVAL_MS = 300e3, DAY_MS = 86400e3;
const SVG_TAGS = new Set(["svg", "g", "path", "rect", "line", "text"]);

function make(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const clock = (ms, length = 8) => new Date(ms + OFFSET_MS).toISOString().substr(11, length);
const short = (value) => (value ?? 0).toLocaleString("en", { maximumFractionDigits: 3 });
const NARROWEST_MS = 6e3, LEFT = 56, RIGHT = 12;

function unpack([steps, values]) {
  let time = 0, n = 0;
  return steps.flatMap(([step, count]) => Array.from({ length: count }, () => [(time += step), values[n++]]));
}

// The points inside a span. A held value runs on to its ends, as steps.
function within(points, [start, end], held) {
  if (!held) return points.filter(([time]) => time >= start && time <= end);
  return points.flatMap(([time, value], n) => {
    const until = Math.min(points[n + 1]?.[0] ?? end, end);
    return until > start && time < end ? [[Math.max(time, start), value], [until, value]] : [];
  });
}

// Steps come as pairs of points, and end where their last pair does.
const stepsWithin = (points, [start, end]) => points.flatMap(([from, value], n) =>
  n % 2 || from >= end || points[n + 1][0] <= start ? [] : [[from, value], points[n + 1]]);

function ticks(low, high, steps, most = 7) {
  const step = steps.find((size) => (high - low) / size <= most) ?? steps.at(-1);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

// A chart is described first, so that it can be drawn again over any span.
const panel = (title, span, interval, parts) => ({ title, span, interval, ...parts });

// Levels are [value, label, from, to], moments [time, label], and boxes [class, from, to, low, high, label].
function chart({ title, interval, lines, levels = [], moments = [], boxes = [], height = 250, names }, span, width) {
  const left = LEFT, right = width - RIGHT, top = 22, bottom = height - 26;
  lines = lines.map(([kind, points, gapMs]) => [kind, gapMs ? within(points, span) : stepsWithin(points, span), gapMs]);
  levels = levels.filter(([, , from = span[0], to = span[1]]) => to > span[0] && from < span[1]);
  boxes = boxes.filter(([, from, to]) => to > span[0] && from < span[1]);
  const values = [...lines.flatMap(([, points]) => points.map((point) => point[1])), ...levels.map((level) => level[0]),
    ...boxes.flatMap((box) => box.slice(3, 5)).filter((value) => value != null), ...Object.keys(names ?? {}).map(Number)];
  const least = values.length ? Math.min(...values) : 0, most = values.length ? Math.max(...values) : 1;
  const margin = (most - least || 1) * (names ? 0.4 : 0.14), low = least - margin, high = most + margin * (1 + moments.length * 0.3);
  const x = (time) => left + (Math.min(Math.max(time, span[0]), span[1]) - span[0]) / (span[1] - span[0]) * (right - left);
  const y = (value) => bottom - (value - low) / (high - low) * (bottom - top);
  const svg = make("svg", { class: "panel", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  const line = (kind, x1, y1, x2, y2) => svg.append(make("line", { class: kind, x1, y1, x2, y2 }));
  const label = (text, at, up, anchor = "start", kind = "") => svg.append(make("text", { x: at, y: up, "text-anchor": anchor, class: kind }, text));

  label(title, left, 14, "start", "mark");
  const sizes = [-3, -2, -1, 0, 1, 2, 3, 4, 5].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
  for (const value of names ? Object.keys(names).map(Number) : ticks(low, high, sizes)) {
    line("grid", left, y(value), right, y(value));
    label(names ? names[value] : short(value), left - 6, y(value) + 4, "end");
  }
  for (const time of ticks(...span, [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600].map((seconds) => seconds * 1e3), width / 100)) {
    line("grid", x(time), top, x(time), bottom);
    if (x(time) < right - 18) label(clock(time, span[1] - span[0] > 900e3 ? 5 : 8), x(time), bottom + 18, "middle");
  }
  for (const [kind, from, to, under, over] of boxes) {
    svg.append(make("rect", { class: kind, x: x(from), width: x(to) - x(from), y: y(over ?? high), height: y(under ?? low) - y(over ?? high) }));
  }
  svg.append(make("rect", { class: "frame", x: left, y: top, width: right - left, height: bottom - top }));
  if (interval) svg.append(make("rect", { class: "interval", x: x(interval[0]), width: x(interval[1]) - x(interval[0]), y: bottom, height: 4 }));
  for (const [kind, points, gapMs = Infinity] of lines) {
    const moves = points.map(([time, value], n) => `${n && time - points[n - 1][0] <= gapMs ? "L" : "M"}${x(time).toFixed(1)} ${y(value).toFixed(1)}`);
    svg.append(make("path", { class: kind, d: moves.join("") }));
  }
  if (!lines.some(([, points]) => points.length)) label("No good samples", (left + right) / 2, (top + bottom) / 2, "middle");
  let lastUp = Infinity;
  for (const [value, text, from = span[0], to = span[1]] of [...levels].sort((one, other) => one[0] - other[0])) {
    line("limit", x(from), y(value), x(to), y(value));
    lastUp = Math.min(y(value) - 4, lastUp - 13);
    label(text, x(to) - 4, lastUp, "end", "mark");
  }
  for (const [, from, , , over, text] of boxes) if (text) label(text, x(from) + 4, over == null ? bottom - 6 : y(over) - 4, "start", "mark");
  moments.filter(([time]) => time >= span[0] && time <= span[1]).sort((one, other) => one[0] - other[0]).forEach(([time, text], n) => {
    const isLate = x(time) > right - 150;
    line("moment", x(time), top, x(time), bottom);
    label(text, x(time) + (isLate ? -4 : 4), top + 13 + 13 * (n % 4), isLate ? "end" : "start", "mark");
  });
  return svg;
}

// A measured trace breaks where samples are missing: nothing is drawn that was not seen.
function measured(points, span) {
  const steps = points.slice(1).map(([time], n) => time - points[n][0]).sort((one, other) => one - other);
  return ["trace", within(points, span), Math.max(5e3, 3 * (steps[Math.floor(steps.length * 0.9)] ?? 0))];
}

// The output that the certified droop asks for, from the output before an event.
const expected = (traces, prior, span) => measured(traces.EXPECTED.map(([time, mw]) => [time, prior + mw]), span).with(0, "asked");
const GOVERNOR_TITLE = "Output (solid) and the output expected (dashed), MW";

function eventPanels(event, traces, interval) {
  const span = [event.start_time - 15e3, event.window_end_time + 15e3], prior = event.prior_mw ?? 0;
  const window20 = ["window", event.extreme_time, event.window_end_time, null, null, `${(event.window_end_time - event.extreme_time) / 1e3}-second window`];
  const moments = [[event.start_time, "Event starts"], [event.extreme_time, `Worst, ${short(event.extreme_hz)} Hz`]];
  const edges = [event.deadband_edge_hz, 120 - event.deadband_edge_hz].sort((one, other) => one - other);
  return [
    panel("Frequency (Hz)", span, interval, {
      lines: [measured(traces.FREQUENCY, span)], moments, boxes: [["band", ...span, ...edges], window20],
      levels: [[event.deadband_edge_hz, `Deadband edge ${short(event.deadband_edge_hz)} Hz`]],
    }),
    panel(GOVERNOR_TITLE, span, interval, {
      lines: [measured(traces.OUTPUT, span), expected(traces, prior, span)], boxes: [window20],
      levels: [[prior, `Before ${short(prior)} MW`], [prior + event.expected_mw, `Expected ${short(prior + event.expected_mw)} MW`],
        [prior + (event.actual_mw ?? 0), `Reached ${short(prior + (event.actual_mw ?? 0))} MW`]],
    }),
  ];
}

function sustainedPanels(part, plot, traces, interval) {
  const span = [Math.max(part.event_start_time - 15e3, plot.span[0]), part.last_time + 15e3], prior = part.prior_mw ?? 0;
  const tested = ["window", part.first_time, part.last_time, null, null, "Tested"];
  const level = (name, mw = 0) => [prior + part.direction * mw, `${name} ${short(mw)} MW`, part.first_time, part.last_time];
  return [
    panel("Frequency (Hz)", span, interval, {
      lines: [measured(traces.FREQUENCY, span)], boxes: [tested], moments: [[part.event_start_time, "Event starts"]],
      levels: [[part.deadband_edge_hz, `Deadband edge ${short(part.deadband_edge_hz)} Hz`]],
    }),
    panel(GOVERNOR_TITLE, span, interval, {
      lines: [measured(traces.OUTPUT, span), expected(traces, prior, span)], boxes: [tested],
      levels: [level("Wanted", part.wanted_mw), level("At least", part.least_mw), level("Given", part.given_mw)],
    }),
  ];
}

function instructionPanels(instruction, plot, traces, interval) {
  const { time, end_time: end, prior_mw: prior = 0, to_mw: target = 0, response_level_mw: response = 0 } = instruction, span = plot.span;
  return [
    panel("Frequency (Hz)", span, interval, { height: 170, lines: [measured(traces.FREQUENCY, span)] }),
    panel("Output (MW)", span, interval, {
      height: 330, lines: [measured(traces.OUTPUT, span)],
      levels: [[prior, `Before ${short(prior)} MW`], [response, `A response ${short(response)} MW`, time, end], [target, `Instructed ${short(target)} MW`, time, end]],
      moments: [[time, "Instruction"], [instruction.due_time, "Response due"], [instruction.response_time, "Response"], [end, "Instruction ends"]],
    }),
  ];
}

function commandPanels(command, traces, interval, shares) {
  const span = [command.time - 15e3, command.time + 1e3 * Math.max(50, (command.overshoot_s ?? 0) + 20, (command.fall_back_s ?? 0) + 20)];
  const levels = [command.first_level_mw, command.second_level_mw, command.ceiling_mw].map((mw = 0, n) => [mw, `${shares[n]}: ${short(mw)} MW`, command.time]);
  const deadlines = [command.first_deadline_time, command.second_deadline_time].filter(Boolean);
  return [panel("Output (solid) and set-point (dashed), MW", span, interval, {
    height: 420, lines: [["asked", within(traces.SETPOINT, span, true)], measured(traces.OUTPUT, span)],
    levels: deadlines.length ? levels : levels.slice(1),
    moments: [[command.time, "Command"], ...deadlines.map((time, n) => [time, `${shares[n]} due, ${(time - command.time) / 1e3} s`])],
  })];
}

function widePanels(plot, traces, interval) {
  const span = plot.span, boxes = [], moments = [];
  for (const call of plot.calls) {
    call.targets.forEach(({ time, target_mw: mw, band_mw: band = 0 }, n) => boxes.push(
      ["band", time, call.targets[n + 1]?.time ?? call.end_time, mw - band, mw + band, `Band ${short(mw - band)} to ${short(mw + band)} MW`]));
    moments.push([call.start_time, "Call"], [call.sync_deadline_time, "Sync deadline"], [call.sync_time, "Sync"],
      [call.delivery_deadline_time, "Delivery deadline"], [call.offline_time, "Offline"], [call.end_time, call.trouble ? "Closed with trouble" : "Call ends"]);
  }
  const levels = plot.marks.map(([mw, name]) => [mw, `${name} ${short(mw)} MW`, ...interval]);
  // A call has its own marks.
  for (const { start_time: from, end_time: to, ordered_mw: mw, stop } of plot.calls.length ? [] : plot.orders) {
    boxes.push(["window", from, to, null, null, stop ? "Ordered to stop" : mw == null ? "Ordered to start" : "Order in force"]);
    if (mw != null && !stop) levels.push([mw, `Ordered ${short(mw)} MW`, from, to]);
  }
  boxes.push(...plot.unknown.map(({ start_time: from, end_time: to }) => ["unknown", from, to, null, null, "Set-point marked bad"]));
  moments.push(...plot.impossible.slice(0, 4).map((time) => [time, "Impossible sample, not used"]));
  // A set-point is not held through the time for which it is marked bad.
  const edges = [span[0], ...plot.unknown.flatMap(({ start_time: from, end_time: to }) => [from, to]), span[1]];
  const setpoints = edges.flatMap((from, n) => n % 2 || from === edges[n + 1] ? [] : [["asked", within(traces.SETPOINT, [from, edges[n + 1]], true)]]);
  const first = [...plot.events].sort((one, other) => one.start_time - other.start_time)[0] ?? plot.sustained[0];
  const unknownIn = (states, level) => (states.some(([, state]) => !state) ? { [level]: "Unknown" } : {});
  const title = first ? GOVERNOR_TITLE : traces.SETPOINT.length ? "Output (solid) and set-point (dashed), MW" : "Output (MW)";
  return [
    ...traces.FREQUENCY.length ? [panel("Frequency (Hz)", span, interval, { height: 190, lines: [measured(traces.FREQUENCY, span)] })] : [],
    panel(title, span, interval,
      { height: 290, lines: [...setpoints, measured(traces.OUTPUT, span), expected(traces, first?.prior_mw ?? 0, span)], boxes, moments, levels }),
    panel("Status", span, interval, {
      height: 100, names: { 0: "Offline", 1: "Online", ...unknownIn(traces.STATUS, 2) }, lines: [["trace", within(traces.STATUS, span, true).map(([time, state]) => [time, 2 - state])]],
    }),
    ...traces.MODE.length ? [panel("Mode", span, interval, {
      height: 120, names: { 1: "AGC", 2: "GCM", 3: "Manual", ...unknownIn(traces.MODE, 0) }, lines: [["trace", within(traces.MODE, span, true)]],
    })] : [],
  ];
}

// The plots of one interval, with a choice among its events and commands. The one that failed comes first.
function plotsOf(plot, packed, interval) {
  const tracesOf = (prefix) => Object.fromEntries(["OUTPUT", "FREQUENCY", "SETPOINT", "STATUS", "MODE", "EXPECTED"].map((name) =>
    [name, prefix + name in plot.traces ? unpack(packed[plot.traces[prefix + name]]) : []]));
  const traces = tracesOf(""), hour = Math.floor(interval[0] / 3600e3) * 3600e3;
  const wholeHour = () => widePanels({ ...plot, span: [hour, hour + 3600e3], events: [], sustained: [] }, tracesOf("HOUR_"), interval);
  const [, clause = "", , , stated] = plot.findings[0] ?? [];
  const basis = stated || { "5.6": "EVENTS", "5.7": "COMMANDS" }[clause.slice(0, 3)]; // Runs of release 1.0.0 state none.
  const events = [...plot.events].sort((one, other) => clause === "5.6.3" ? (other.response_time_s ?? 0) - (one.response_time_s ?? 0) : 0);
  const views = [
    ["", "The whole interval", () => widePanels(plot, traces, interval)],
    ...events.map((event) => ["EVENTS", `Event at ${clock(event.extreme_time)}: ${(event.accuracy_pct ?? 0).toFixed(2)}%, ${short(event.response_time_s)} s`,
      () => eventPanels(event, traces, interval)]),
    ...plot.sustained.map((part) => ["SUSTAINED", `Holding from ${clock(part.first_time)}: ${part.sustained ? "sustained" : "not sustained"}`,
      () => sustainedPanels(part, plot, traces, interval)]),
    ...plot.instructions.map((instruction) => ["INSTRUCTION", `Instruction at ${clock(instruction.time)}`,
      () => instructionPanels(instruction, plot, traces, interval)]),
    ...plot.commands.map((command) => ["COMMANDS", `Command at ${clock(command.time)}: ${command.compliant ? "followed" : "not followed"}`,
      () => commandPanels(command, traces, interval, plot.levels)]),
    ..."HOUR_OUTPUT" in plot.traces ? [["HOUR", "The whole hour", wholeHour]] : [],
  ];
  return zooming(views, Math.max(views.findIndex(([shows]) => shows === basis), 0));
}

// The SO's output and the plant's own recording, an hour at a time.
function comparisonOf(hours) {
  const views = hours.map(({ start, official, recorded }) => {
    const span = [start, start + 3600e3], day = new Date(start + OFFSET_MS).toISOString().substr(0, 10);
    const lines = [measured(official, span), measured(recorded, span).with(0, "asked")];
    return ["HOUR", `${day}, from ${clock(start, 5)}`, () => [panel("The SO's output (solid) and the recording (dashed), MW", span, null, { height: 340, lines })]];
  });
  return zooming(views, 0);
}

// Shows one view at a time. Zooming out of a view goes on to the interval, and from there to the hour if it is at hand.
function zooming(views, first) {
  let charts, whole, span;
  const area = make("div"), said = make("p", { class: "quiet", "aria-live": "polite" });
  const width = () => Math.min(Math.max(area.clientWidth || 760, 340), 760);
  const draw = () => {
    area.replaceChildren(...charts.map((each) => chart(each, span, width())));
    said.textContent = `${clock(span[0])} to ${clock(span[1])}. Drag across a plot to zoom.${charts[0].interval ? " The dark bar on the time axis marks the interval." : ""}`;
  };
  const show = (place) => {
    [choice.selectedIndex, charts] = [place, views[place][2]()];
    span = whole = charts[0].span;
    draw();
  };
  const zoomTo = (middle, length) => {
    length = Math.min(Math.max(length, NARROWEST_MS), whole[1] - whole[0]);
    const start = Math.min(Math.max(middle - length / 2, whole[0]), whole[1] - length);
    span = [start, start + length];
    draw();
  };
  const move = (by, times) => () => zoomTo((span[0] + span[1]) / 2 + by * (span[1] - span[0]), times * (span[1] - span[0]));
  const zoomOut = () => {
    if (span[1] - span[0] < whole[1] - whole[0]) return move(0, 3)();
    const hour = views.findIndex(([shows]) => shows === "HOUR");
    if (views[choice.selectedIndex][0] !== "HOUR") show(choice.selectedIndex ? 0 : Math.max(hour, 0));
  };
  const placeOf = (event) => (event.clientX - area.getBoundingClientRect().left) / area.clientWidth * width();
  const timeAt = (place) => span[0] + (place - LEFT) / (width() - LEFT - RIGHT) * (span[1] - span[0]);
  let from = null;
  const chosen = make("rect", { class: "chosen", y: 0, height: "100%" });
  area.addEventListener("pointerdown", (event) => { from = placeOf(event); });
  area.addEventListener("pointermove", (event) => {
    if (from === null || !event.buttons) return;
    chosen.setAttribute("x", Math.min(from, placeOf(event)));
    chosen.setAttribute("width", Math.abs(placeOf(event) - from));
    if (!chosen.isConnected) event.target.closest("svg")?.append(chosen);
  });
  area.addEventListener("pointerup", (event) => {
    const [start, end] = [from ?? placeOf(event), placeOf(event)];
    from = null;
    chosen.remove();
    if (Math.abs(end - start) > 6) zoomTo(timeAt((start + end) / 2), Math.abs(timeAt(end) - timeAt(start)));
  });
  const choice = make("select", { id: "view", change: () => show(choice.selectedIndex) }, ...views.map(([, name]) => make("option", {}, name)));
  const tools = [["Zoom in", move(0, 1 / 3)], ["Zoom out", zoomOut], ["Earlier", move(-0.5, 1)], ["Later", move(0.5, 1)]]
    .map(([name, click]) => make("button", { type: "button", click }, name));
  show(first);
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(said);
  return [make("div", { class: "plot-tools" }, ...views.length > 1 ? [make("label", {}, "Show ", choice)] : [], ...tools), area, said];
}
