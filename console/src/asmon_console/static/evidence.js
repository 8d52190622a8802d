// Hands the page's evidence to plots.js, which report.html draws with too.
"use strict";
{
  const { plot, traces, interval } = JSON.parse(document.getElementById("plot-data").textContent);
  document.getElementById("plot").replaceChildren(...plotsOf(plot, traces.map((trace) => JSON.parse(trace)), interval));
}
