// Conveniences only: every page works without them.
document.addEventListener("click", async (event) => {
  for (const menu of document.querySelectorAll("details.more[open]")) {
    if (!menu.contains(event.target)) menu.open = false;
  }
  const button = event.target.closest("[data-copy]");
  if (!button) return;
  getSelection().selectAllChildren(button.previousElementSibling);
  await navigator.clipboard?.writeText(button.dataset.copy);
  if (navigator.clipboard) button.textContent = button.dataset.done;
});

document.addEventListener("change", ({ target }) => {
  if (target.closest("[data-selection]")) showSelection(target.form, target);
  if (target.matches("[data-submit-on-change] :is(select, [data-refreshes])")) target.form.requestSubmit();
});

function showSelection(form, changed) {
  const rows = [...form.querySelectorAll("[name=ids]")];
  const [page, everything, label] = ["[data-select-all]", "[name=everything]", "[data-count]"].map((s) => form.querySelector(s));
  if (changed === page || (changed === everything && everything?.checked)) for (const row of rows) row.checked = changed.checked;
  const count = rows.filter((row) => row.checked).length;
  page.checked = count === rows.length;
  page.indeterminate = count > 0 && !page.checked;
  if (everything && !page.checked) everything.checked = false;
  label.textContent = everything?.checked ? label.dataset.all : label.dataset.count.replace("#", count);
}

// Going back, the browser ticks the boxes again.
addEventListener("pageshow", () => document.querySelectorAll("[data-selection]").forEach((form) => showSelection(form)));

// A double click must not book twice.
document.addEventListener("submit", (event) => {
  const { submitter, timeStamp } = event;
  if (!submitter || event.target.method !== "post" || submitter.formTarget || event.target.target) return;
  if (timeStamp - submitter.pressedAt < 4000) event.preventDefault();
  else submitter.pressedAt = timeStamp;
});

if (document.querySelector("[data-reload]")) setTimeout(() => location.reload(), 1500);

// The totals of a long list take a moment, so its page does not wait for them. If they fail, their link stays.
for (const place of document.querySelectorAll("[data-load]")) {
  place.ariaBusy = true;
  fetch(place.dataset.load, { redirect: "error" })
    .then(async (answer) => { if (answer.ok) place.innerHTML = await answer.text(); })
    .catch(() => {})
    .finally(() => { place.ariaBusy = false; });
}

const phone = matchMedia("(max-width: 48rem)");
function foldFilters() {
  for (const filters of document.querySelectorAll(".filtering")) filters.open = !(phone.matches && "folds" in filters.dataset);
}
phone.addEventListener("change", foldFilters);
foldFilters();

const tab = document.querySelector(".tabs [aria-current]");
if (tab) tab.parentElement.scrollLeft = tab.offsetLeft - (tab.parentElement.clientWidth - tab.clientWidth) / 2;

document.addEventListener("keydown", (event) => {
  const search = document.querySelector(".top [type=search]");
  if (event.key !== "/" || event.ctrlKey || event.metaKey || !search || event.target.matches("input, textarea, select")) return;
  event.preventDefault();
  search.select();
  search.focus();
});
