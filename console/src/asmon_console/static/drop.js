// Checks a drop again whenever its files or an answer change, and redraws what was understood.
"use strict";
{
  const LARGEST_UNASKED_BYTES = 32 << 20;
  const drop = document.getElementById("drop"), form = drop.closest("form"), files = form.elements.files;
  let underWay = new AbortController();

  function callOff() {
    underWay.abort();
    drop.ariaBusy = null;
  }

  // A tag that holds something, and is not yet anyone's, is still being answered.
  const isHalfAnswered = (row) => !["", "-"].includes(row.querySelector("select").value) && !row.querySelector("input[list]").value;

  function redraw() {
    callOff();
    drop.querySelector("#consent")?.remove();
    const size = [...files.files].reduce((sum, file) => sum + file.size, 0), { replace, first_day } = form.elements;
    const isUnfinished = (replace?.checked && !first_day.value) || [...drop.querySelectorAll("[data-tag]")].some(isHalfAnswered);
    if (!files.files.length || isUnfinished || form.ariaBusy === "true") return;
    drop.classList.toggle("outdated", size > LARGEST_UNASKED_BYTES);
    if (size > LARGEST_UNASKED_BYTES) return;
    const body = new FormData(form);
    body.set("step", "check");
    underWay = new AbortController();
    drop.ariaBusy = "true";
    form.dispatchEvent(new CustomEvent("console:send", { bubbles: true, detail: { body, signal: underWay.signal } }));
  }

  form.addEventListener("change", ({ target }) => (target === files || target.closest("[data-redraws]")) && redraw());
  // What was said of the last drop must not pass for this one's.
  files.addEventListener("change", () => document.querySelectorAll("main > .note.good, #just-stored").forEach((each) => each.remove()));
  // A redraw would wipe what is being typed. The change that ends the typing asks for another.
  drop.addEventListener("input", ({ target }) => target.closest("[data-redraws]") && callOff());
  form.addEventListener("submit", callOff);
  new MutationObserver(() => (drop.ariaBusy = null)).observe(form.querySelector(".outcome"), { childList: true });

  form.addEventListener("console:answer", ({ detail: { html, isAsked } }) => {
    const open = [...drop.querySelectorAll("details[open][id]")].map((each) => each.id), focused = document.activeElement.id;
    const name = drop.querySelector("#save-as"), typedName = !isAsked && name?.value !== name?.defaultValue ? name.value : null;
    drop.innerHTML = html;
    drop.ariaBusy = null;
    drop.classList.remove("outdated");
    for (const id of open) document.getElementById(id)?.setAttribute("open", "");
    if (typedName !== null && drop.querySelector("#save-as")) drop.querySelector("#save-as").value = typedName;
    if (isAsked) (drop.querySelector("#consent") ?? drop.querySelector("h2")).scrollIntoView({ block: "nearest" });
    else if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
  });
}
