// Shows a second opinion below its form, which keeps its files for another try.
"use strict";
{
  const opinion = document.getElementById("opinion"), form = document.querySelector("main form");

  function draw() {
    const hours = JSON.parse(document.getElementById("plot-data")?.textContent ?? "[]");
    if (hours.length) document.getElementById("plot").replaceChildren(...comparisonOf(hours));
  }

  // What was said of the last recording must not pass for this one's.
  form.addEventListener("change", () => opinion.replaceChildren());
  form.addEventListener("console:answer", ({ detail: { html } }) => {
    opinion.innerHTML = html;
    draw();
    opinion.scrollIntoView();
  });
  draw();
}
