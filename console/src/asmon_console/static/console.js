// Sends forms without leaving the page, and adds the keyboard's short cuts. Every page also works without it.
"use strict";
{
  const UNREACHABLE = "The console cannot be reached. What you typed is kept, and sending it again is safe.";

  const say = (place, text) => place.replaceChildren(Object.assign(document.createElement("p"), { className: "note bad", role: "alert", textContent: text }));

  // An answer goes to the form's outcome, or to the part of the page that it names.
  async function send(form, body, outcome, signal) {
    const answer = await fetch(form.getAttribute("action"), { method: "POST", body, signal, headers: { "X-Console": "form" } });
    const type = answer.headers.get("Content-Type") ?? "";
    if (type.startsWith("application/json")) {
      location.assign((await answer.json()).go);
      return true;
    }
    // The console has escaped all that is in its own answers. Anything else comes from a proxy.
    const html = type.startsWith("text/html") && answer.headers.has("Content-Security-Policy") ? await answer.text() : null;
    const place = document.getElementById(answer.headers.get("X-Console-Place") ?? "");
    outcome.replaceChildren();
    if (place && html) form.dispatchEvent(new CustomEvent("console:answer", { detail: { place, html, isAsked: !signal } }));
    else if (html) outcome.innerHTML = html;
    else say(outcome, UNREACHABLE);
    if (!place) outcome.scrollIntoView({ block: "nearest" });
    return false;
  }

  document.addEventListener("submit", async (event) => {
    const form = event.target, outcome = form.querySelector(".outcome");
    if (!outcome) return;
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    const body = new FormData(form, event.submitter);
    form.ariaBusy = "true";
    outcome.replaceChildren();
    const hasLeft = await send(form, body, outcome).catch(() => say(outcome, UNREACHABLE));
    if (!hasLeft) form.ariaBusy = null;
  });

  // A page's own script may send a form unasked, for a step that changes nothing, and may call that off.
  document.addEventListener("console:send", ({ target: form, detail: { body, signal } }) => {
    const outcome = form.querySelector(".outcome");
    send(form, body, outcome, signal).catch(() => signal.aborted || say(outcome, UNREACHABLE));
  });
  addEventListener("pageshow", (event) => event.persisted && location.reload());

  // An outdated form needs a fresh page. Its text and its choices wait in this tab meanwhile. Consent is asked anew.
  const KEPT = `kept ${location.href}`, isTicked = (field) => ["radio", "checkbox"].includes(field.type);
  const fields = () => [...document.querySelectorAll("main :is(textarea, select, fieldset input, input:not([type]), input[type^=date])")];
  const nameOf = (field) => [field.form?.getAttribute("action"), field.name, isTicked(field) && (field.dataset.key ?? field.value)].join(" ");
  document.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-refresh]")) return;
    const own = fields().filter((each) => each.form === target.form);
    sessionStorage.setItem(KEPT, JSON.stringify(Object.fromEntries(own.map((each) => [nameOf(each), isTicked(each) ? each.checked : each.value]))));
    location.reload();
  });
  const kept = JSON.parse(sessionStorage.getItem(KEPT) ?? "{}");
  sessionStorage.removeItem(KEPT);
  for (const each of fields().filter((field) => nameOf(field) in kept)) {
    each[isTicked(each) ? "checked" : "value"] = kept[nameOf(each)];
    each.form.closest("details")?.setAttribute("open", "");
  }

  document.addEventListener("change", ({ target }) => {
    const picker = target.closest(".picker");
    if (!picker) return;
    const all = picker.querySelector("[data-all]"), each = [...picker.querySelectorAll("[name=pick]")];
    if (target === all) for (const box of each) box.checked = all.checked;
    all.checked = each.every((box) => box.checked);
    all.indeterminate = !all.checked && each.some((box) => box.checked);
  });

  for (const zone of document.querySelectorAll(".drop")) {
    zone.addEventListener("dragover", (event) => event.preventDefault());
    zone.addEventListener("drop", (event) => {
      event.preventDefault();
      zone.querySelector("input").files = event.dataTransfer.files;
      zone.querySelector("input").dispatchEvent(new Event("change", { bubbles: true }));
    });
  }

  let isLeaving = false;

  function press(target) {
    if (target.type === "search") return target.focus(), target.select();
    target.closest("details")?.setAttribute("open", "");
    target.click();
    if (!target.form || target.name === "pick") return;
    // After the last choice comes the reason. A ruling's is on its preview.
    const reason = target.form.querySelector("textarea");
    if (reason) return reason.focus();
    isLeaving = true;
    target.form.requestSubmit();
  }

  function moveInTables(step) {
    const rows = [...document.querySelectorAll("main tbody tr")].filter((row) => row.querySelector("a"));
    const place = rows.findIndex((row) => row.contains(document.activeElement));
    rows[place < 0 ? 0 : place + step]?.querySelector("a").focus();
  }

  document.addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (key === "Enter" && (event.ctrlKey || event.metaKey) && target.form) return target.form.requestSubmit();
    const isTyping = target.matches("textarea, select, input:not([type=radio], [type=checkbox])");
    if (key === "Escape" && isTyping) return target.blur();
    if (isTyping || isLeaving || event.ctrlKey || event.metaKey || event.altKey) return;
    const wanted = [...document.querySelectorAll("[data-key]")].find((element) => element.dataset.key === key);
    if (wanted) press(wanted);
    else if (key === "j" || key === "k") moveInTables(key === "j" ? 1 : -1);
    else return;
    event.preventDefault();
  });

  const again = document.querySelector("[data-again]");
  if (again) setTimeout(() => (again.href ? location.replace(again.href) : location.reload()), 1000);
}
