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
  if (target.matches("[data-select-all]")) {
    for (const box of target.form.querySelectorAll("[name=ids]")) box.checked = target.checked;
  }
  if (target.matches("[data-submit-on-change] select")) target.form.requestSubmit();
});

if (document.querySelector("[data-reload]")) setTimeout(() => location.reload(), 1500);
