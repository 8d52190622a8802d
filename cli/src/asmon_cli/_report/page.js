// The summary, the map, the list of findings and the dialog that explains one interval.
const data = JSON.parse(document.getElementById("data").textContent);
const $ = (id) => document.getElementById(id);
const NAMES = { B: "Breach", R: "Review", N: "No data", C: "Compliant" };
const HEIGHTS = { B: 18, R: 14, N: 10, C: 4 };
const LISTED = 300;

const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
const pesos = (centavos) => Number.isNaN(centavos) ? "" : (centavos / 100).toLocaleString("en", { minimumFractionDigits: 2 });
const owner = (name) => name || "(owner not registered)";
const titled = (word) => word[0] + word.slice(1).toLowerCase().replace("_", " ");
const label = (interval) => interval === 287 ? "24:00" : clock((interval + 1) * INTERVAL_MS - OFFSET_MS, 5);
const isDetail = ([clause]) => ["5.6.2", "5.7.2"].includes(clause);
const dayStart = (day) => Date.parse(data.days[day]) - OFFSET_MS;
const rows = data.rows.map(([resource, type, provider, cells], place) => ({ place, resource, type, provider, cells }));
const findings = data.findings.map(([row, day, interval, outcome, clauses, amount, text, plot, doubts, why, standing, story]) =>
  ({ row: rows[row], day, interval, outcome, clauses, amount, reason: data.texts[text], plot, doubts, why: data.texts[why], standing, story: data.texts[story] }));
const isFinding = ({ outcome, reason, story }) => story !== "" || (outcome !== "NO_DATA" && reason !== "");
const standings = [...new Set(findings.map((finding) => finding.standing))].filter(Boolean).sort();
const findingAt = new Map(findings.map((finding) => [[finding.row.place, finding.day, finding.interval].join(), finding]));
let listed = [];

function table(header, body) {
  const kinds = header.map((name, n) => body.every((cells) => /^-?[\d,]*(\.\d+)?%?$/.test(cells[n])) ? "number" : "");
  const line = (tag, cells) => make("tr", {}, ...cells.map((cell, n) => make(tag, { class: kinds[n] }, cell)));
  return body.length ? make("table", {}, make("thead", {}, line("th", header)), make("tbody", {}, ...body.map((cells) => line("td", cells))))
    : make("p", { class: "quiet" }, "None.");
}

function showSummary() {
  const { run, total } = data, days = run.first_day === run.last_day ? run.first_day : `${run.first_day} to ${run.last_day}`;
  const all = total.BREACH + total.REVIEW + total.NO_DATA + total.COMPLIANT;
  Object.assign($("banner"), { hidden: !data.banner, textContent: data.banner });
  $("subtitle").textContent = [data.provider, days, counted(all, "verdict"), `rulebook ${run.rulebooks}`, `${run.run_id} on data revision ${run.revision}`].filter(Boolean).join(" · ");
  $("notes").append(...[data.standing, ...data.notes].filter(Boolean).map((note) => make("p", {}, note)));
  $("withheld").textContent = `PHP ${total.withheld}`;
  $("withheld-note").textContent = `${counted(total.BREACH, "interval")} in breach, out of PHP ${total.gross} gross, before any reassessment`;
  $("doubt").textContent = `PHP ${total.in_doubt}`;
  $("doubt-note").textContent = `${counted(total.doubted, "interval")} in breach, and withheld, on doubtful evidence${total.other_doubts ? `; ${counted(total.other_doubts, "other")} in doubt ${total.other_doubts === 1 ? "is" : "are"} paid` : ""}`;
  $("review").textContent = counted(total.REVIEW, "interval");
  $("review-note").textContent = `PHP ${total.in_review}, paid until the compliance office decides`;
  $("no-data").textContent = counted(total.NO_DATA, "interval");
  $("missing").append(...data.missing.map(([dataset, role, intervals, resources]) =>
    make("li", {}, `The ${role} owes ${dataset}: ${counted(intervals, "interval")}, ${counted(resources, "resource")}`)));
  $("providers").append(table(["Provider", "Withheld (PHP)", "Share", "Gross (PHP)", "In review (PHP)", "Breach", "Review", "No data", "Compliant", "In doubt (PHP)"],
    data.providers.map(([name, sums]) => [owner(name), sums.withheld, `${(sums.share * 100).toFixed(1)}%`, sums.gross, sums.in_review,
      ...[sums.BREACH, sums.REVIEW, sums.NO_DATA, sums.COMPLIANT].map((count) => count.toLocaleString("en")), sums.in_doubt])));
  const warnings = { title: "Warnings about the input", note: "", header: ["Warning"], rows: data.warnings.map((text) => [text]), count: 0 };
  for (const { title, note, header, rows: body, count } of [...data.sections, ...data.warnings.length ? [warnings] : []]) {
    const cut = count > body.length ? ` The first ${body.length} of ${counted(count, "row")} are shown.` : "";
    $("sections").append(make("section", {}, make("h2", {}, title), make("p", { class: "quiet" }, note + cut), make("div", { class: "scroll short" }, table(header, body))));
  }
}

function addFilters() {
  const fill = (id, pairs) => $(id).append(...pairs.map(([value, text]) => make("option", { value }, text)));
  fill("day", [...data.days.length > 1 ? [["", "All days"]] : [], ...data.days.entries()]);
  fill("provider", [["", "All"], ...data.providers.map(([name], n) => [n, owner(name)]).sort((one, other) => one[1].localeCompare(other[1]))]);
  fill("type", [["", "All"], ...[...new Set(rows.map((row) => row.type))].sort().map((type) => [type, titled(type)])]);
  fill("outcome", [["", "Any verdict"], ...Object.entries(NAMES)]);
  const codes = [...new Set(findings.flatMap((finding) => finding.doubts.split(" ")))].filter(Boolean).sort();
  fill("code", [["", "With or without"], ...codes.length ? [["any", "Any doubt"]] : [], ...codes.map((code) => [code, code])]);
  fill("standing", [["", "Any"], ...standings.map((state) => [state, titled(state)])]);
  if (!standings.length) $("standing").parentElement.style.display = "none";
  for (const id of ["day", "provider", "type", "outcome", "code", "standing", "search"]) $(id).addEventListener("input", refresh);
  $("legend").append(...Object.entries(NAMES).map(([letter, name]) => make("span", {}, strip(letter, 22), name)), make("span", { id: "hint" }));
}

// One row of the map. Each verdict has its own height and fill, so it reads without colour.
function strip(cells, width, gap = 0) {
  const size = width / cells.length, paths = {};
  for (const { 0: run, index } of cells.matchAll(gap ? /[BRNC]/g : /([BRNC])\1*/g)) {
    const height = HEIGHTS[run[0]], length = run.length * size - gap;
    paths[run[0]] = `${paths[run[0]] ?? ""}M${index * size} ${(18 - height) / 2}h${length}v${height}h${-length}z`;
  }
  return make("svg", { width, height: 18 }, ...Object.entries(paths).map(([letter, d]) => make("path", { class: letter, d })));
}

function showMap(shown, day) {
  const width = Math.max($("map").clientWidth - 244, 576), isWhole = day === null;
  const worst = (cells = "") => [..."BRNC"].find((letter) => cells.includes(letter)) ?? "-";
  const first = isWhole ? 0 : Math.min(...shown.map((row) => row.cells[day].search(/[^-]/)));
  const end = isWhole ? data.days.length : Math.max(...shown.map((row) => row.cells[day].length));
  const size = width / (end - first), every = isWhole ? Math.ceil(44 / size) : [1, 2, 3, 6, 12, 24, 36].find((count) => count * size >= 44);
  const axis = make("svg", { width, height: 18 });
  for (let n = first; n < end; n++) {
    const at = (n - first + 0.5) * size;
    if ((isWhole ? n : n + 1) % every === 0) axis.append(make("text", { x: Math.min(Math.max(at, 16), width - 16), y: 13, "text-anchor": "middle" }, isWhole ? data.days[n].slice(5) : label(n)));
  }
  $("hint").textContent = isWhole ? "Each cell is a day's gravest verdict. Click it to see the day." : "Click an interval to see why.";
  $("map").replaceChildren(...!shown.length ? [make("p", { class: "quiet" }, "No resource matches.")] : [
    make("div", { class: "map-row axis" }, make("span", {}, isWhole ? "Trading day" : "Interval ending"), axis),
    ...shown.map((row) => {
      const cells = isWhole ? data.days.map((_, n) => worst(row.cells[n])).join("") : row.cells[day].slice(first).padEnd(end - first, "-");
      const svg = strip(cells, width, size > 8 ? 1.5 : 0);
      svg.addEventListener("click", (event) => {
        const n = Math.floor((event.clientX - svg.getBoundingClientRect().left) / size);
        if (!(cells[n] in NAMES)) return;
        if (!isWhole) return explain(row, day, first + n);
        $("day").value = n;
        refresh();
      });
      return make("div", { class: "map-row" }, make("span", { title: `${row.resource}, ${owner(row.provider)}` }, `${row.resource} · ${titled(row.type)}`), svg);
    })]);
}

function showFindings() {
  const ranges = [];
  for (const finding of listed) {
    const last = ranges.at(-1)?.at(-1);
    const follows = last && ["row", "day", "outcome", "clauses", "doubts", "standing"].every((name) => last[name] === finding[name]) && last.interval + 1 === finding.interval;
    if (follows) ranges.at(-1).push(finding);
    else ranges.push([finding]);
  }
  // Whole centavos, which add up exactly. A range with a missing price has no sum.
  const centavos = (range) => range.reduce((sum, { amount }) => sum + (amount ? Number(amount.replace(/[,.]/g, "")) : NaN), 0);
  const cost = (range) => (range[0].outcome === "BREACH" && centavos(range)) || 0;
  ranges.sort((one, other) => cost(other) - cost(one) || (centavos(other) || 0) - (centavos(one) || 0));
  listed = ranges.flat();
  const held = findings.filter(isFinding), plotted = held.filter((finding) => finding.plot).length;
  $("findings-note").textContent = [
    ranges.length > LISTED ? `The costliest ${LISTED} of ${counted(ranges.length, "range")} are listed; filter to see others.` : "Breaches come first, the costliest at the top.",
    plotted < data.findingCount ? `To stay quick, this file holds the reasons of ${held.length.toLocaleString("en")} and the plots of ${plotted.toLocaleString("en")} of the run's ${counted(data.findingCount, "finding")}.` : "",
  ].join(" ");
  $("findings").replaceChildren(table(["Resource", "Intervals ending", "Amount (PHP)", "Verdict", "Doubts", "Reason", ...standings.length ? ["Standing"] : []], ranges.slice(0, LISTED).map((range) => {
    const { row, day, interval, outcome, clauses, reason, doubts, why, standing, story } = range.find((finding) => finding.plot) ?? range[0];
    const when = `${data.days[day]} ${label(range[0].interval)}${range.length > 1 ? ` to ${label(range.at(-1).interval)}` : ""}`;
    return [`${row.resource} · ${titled(row.type)}`, make("button", { class: "link", click: () => explain(row, day, interval) }, when), pesos(centavos(range)), `${titled(outcome)} ${clauses}`, doubts, reason || why || story, ...standings.length ? [titled(standing)] : []];
  })));
}

function refresh() {
  const day = $("day").value === "" ? null : Number($("day").value), letter = $("outcome").value;
  const code = $("code").value, hasDoubt = ({ doubts }) => !code || (code === "any" ? doubts : doubts.split(" ").includes(code));
  const state = $("standing").value, isWanted = (finding) => hasDoubt(finding) && ["", finding.standing].includes(state);
  const wanted = new Set(findings.filter(isWanted).map((finding) => finding.row));
  const shown = rows.filter((row) => (!(code || state) || wanted.has(row)) &&
    ($("provider").value === "" || row.provider === data.providers[$("provider").value][0])
    && ["", row.type].includes($("type").value) && row.resource.includes($("search").value.trim().toUpperCase())
    && (day === null ? Object.values(row.cells) : [row.cells[day]]).some((cells) => cells?.includes(letter)));
  const places = new Set(shown.map((row) => row.place));
  listed = findings.filter((finding) => (isFinding(finding) || finding.doubts) && isWanted(finding) && places.has(finding.row.place) && (day ?? finding.day) === finding.day && finding.outcome.startsWith(letter));
  showMap(shown, day);
  showFindings();
}

function explain(row, day, interval) {
  const finding = findingAt.get([row.place, day, interval].join()), plot = finding?.plot, letter = row.cells[day][interval];
  const start = dayStart(day) + interval * INTERVAL_MS;
  const gap = letter === "N" && data.gapsAreWhole && data.gaps.findLast(([place, of, from]) => place === row.place && of === day && from <= interval);
  const clauseLine = (clause, text) => make("p", {}, make("strong", {}, `${clause} `), text);
  const parts = [make("p", {}, finding?.reason || (gap ? data.texts[gap[3]] : letter === "C" ? "No standard was failed." : ""))];
  const fate = finding?.story ? `· ${titled(finding.standing)}` : letter === "B" ? "withheld" : "paid";
  if (finding?.amount) parts.push(make("p", {}, make("strong", {}, `PHP ${finding.amount} ${fate}`), ` · ${owner(row.provider)}`));
  if (finding?.story) parts.push(make("p", { id: "story" }, finding.story));
  if (finding?.doubts) parts.push(make("p", { class: "doubt" }, finding.why));
  for (const cause of new Set(plot?.findings.map((entry) => entry[3]).filter(Boolean))) {
    const at = Math.floor((cause - dayStart(day)) / INTERVAL_MS), go = () => explain(row, day, at);
    if (at !== interval) parts.push(make("p", {}, "Caused by ", row.cells[day][at] in NAMES ? make("button", { class: "link", id: "cause", click: go }, `the failure at ${clock(cause)}`) : `the failure at ${clock(cause)}`, ", which the plot shows."));
  }
  if (plot) {
    const others = plot.findings.filter((entry) => !finding.reason.includes(entry[2]));
    if (plot.steps.length) parts.push(make("h3", {}, "Calculation"), ...[...plot.steps].sort((one, other) => isDetail(one) - isDetail(other)).map((step) => clauseLine(...step)));
    if (others.length) parts.push(make("h3", {}, "Also found"), ...others.map(([outcome, clause, reason]) => clauseLine(`${titled(outcome)} ${clause}`, reason)));
    parts.push(make("p", { class: "quiet" }, `${plot.findings.length ? `Clause ${plot.findings[0][1]} under` : "Under"} the rulebook ${plot.rulebook}. Revisions read: ${plot.revisions.join(", ")}.`));
  } else {
    const name = /^\w[\w.-]*$/.test(row.resource) ? row.resource : `'${row.resource.replaceAll("'", "'\\''")}'`;
    const when = new Date(start + INTERVAL_MS + OFFSET_MS).toISOString().slice(0, 16);
    parts.push(make("p", { class: "quiet" }, "This file holds no plot for it. A running stack that holds this run explains any interval: ",
      make("code", {}, `asmon verdict explain ${data.run.run_id} ${name} ${row.type.toLowerCase()} ${when}`)));
  }
  $("detail-title").textContent = `${NAMES[letter]} ${finding?.clauses ?? ""} · ${row.resource} · ${titled(row.type)} · ${data.days[day]} ${label(interval)}`;
  $("calculation").replaceChildren(...parts);
  $("plot").replaceChildren(...plot ? plotsOf(plot, data.traces, [start, start + INTERVAL_MS]) : []);
  for (const [id, step] of [["previous", -1], ["next", 1]]) {
    const other = listed.includes(finding) && listed[listed.indexOf(finding) + step];
    Object.assign($(id), { disabled: !other, onclick: () => explain(other.row, other.day, other.interval) });
  }
  if (!$("detail").open) $("detail").showModal();
}

showSummary();
addFilters();
refresh();
$("close").addEventListener("click", () => $("detail").close());
addEventListener("resize", refresh);
