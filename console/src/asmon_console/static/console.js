// Sends forms without leaving the page, and adds the keyboard's short cuts. Every page also works without it.
"use strict";
{
  const UNREACHABLE = "The console cannot be reached. What you typed is kept, and sending it again is safe.";

  const say = (place, text) => place.replaceChildren(Object.assign(document.createElement("p"), { className: "note bad", role: "alert", textContent: text }));

  async function send(form, button, place) {
    const answer = await fetch(form.getAttribute("action"), { method: "POST", body: new FormData(form, button), headers: { "X-Console": "form" } });
    const type = answer.headers.get("Content-Type") ?? "";
    if (type.startsWith("application/json")) {
      location.assign((await answer.json()).go);
      return true;
    }
    // The console has escaped all that is in its own answers. Anything else comes from a proxy.
    if (type.startsWith("text/html") && answer.headers.has("Content-Security-Policy")) place.innerHTML = await answer.text();
    else say(place, UNREACHABLE);
    place.scrollIntoView({ block: "nearest" });
    return false;
  }

  document.addEventListener("submit", async (event) => {
    const form = event.target, place = form.querySelector(".outcome");
    if (!place) return;
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    place.replaceChildren();
    const hasLeft = await send(form, event.submitter, place).catch(() => say(place, UNREACHABLE));
    if (!hasLeft) form.ariaBusy = null;
  });
  addEventListener("pageshow", (event) => event.persisted && location.reload());

  // An outdated form needs a fresh page. Its text waits in this tab meanwhile.
  const texts = () => [...document.querySelectorAll("textarea")], KEPT = `kept ${location.href}`;
  document.addEventListener("click", ({ target }) => {
    if (!target.matches("[data-refresh]")) return;
    sessionStorage.setItem(KEPT, JSON.stringify(Object.fromEntries(texts().map((each) => [each.name, each.value]))));
    location.reload();
  });
  const kept = JSON.parse(sessionStorage.getItem(KEPT) ?? "{}");
  sessionStorage.removeItem(KEPT);
  for (const each of texts()) each.value = kept[each.name] ?? each.value;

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
