// Conveniences only: the page can be paid without them.
const fetched = async (url) => {
  const answer = await fetch(url);
  if (!answer.ok) throw new Error(answer.statusText);
  return new DOMParser().parseFromString(await answer.text(), "text/html");
};

async function openDialog(link) {
  const dialog = document.querySelector("dialog");
  try {
    const page = await fetched(link.href);
    dialog.querySelector("h1").textContent = page.querySelector("h1").textContent;
    dialog.querySelector(".prose").replaceChildren(...page.querySelector(".prose").childNodes);
    dialog.showModal();
  } catch {
    location.assign(link.href);
  }
}

document.addEventListener("click", async (event) => {
  const { target } = event;
  const link = target.closest("[data-dialog]");
  const copy = target.closest("[data-copy]");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    openDialog(link);
  } else if (copy) {
    getSelection().selectAllChildren(copy.previousElementSibling);
    await navigator.clipboard?.writeText(copy.dataset.copy);
    if (navigator.clipboard) copy.textContent = copy.dataset.done;
  } else if (target.closest("[data-print]")) {
    print();
  } else if (target.matches("dialog")) {
    target.close();
  }
});

// Sums and bank details follow the selection. The server makes them, so no amount is computed here.
const form = document.getElementById("pay");
const boxes = [...document.querySelectorAll("[type=checkbox][name=entry]")];
const amount = form?.elements.partial;
let newest = 0;

async function followSelection(event) {
  const turn = ++newest;
  const url = new URL(form.action);
  const sent = new FormData(form);
  url.searchParams.set("method", "");
  for (const name of ["lang", "entry", "partial"]) for (const value of sent.getAll(name)) url.searchParams.append(name, value);
  const [total, details] = ["total", "transfer-details"].map((id) => document.getElementById(id));
  if (total) total.textContent = total.dataset.plain;
  if (details) details.style.visibility = "hidden";
  if (event?.type === "input") await new Promise((wake) => setTimeout(wake, 400));
  if (turn !== newest) return;
  const page = await fetched(url);
  if (turn !== newest) return;
  for (const part of form.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh) return location.reload();
    part.replaceWith(fresh);
  }
}

for (const box of boxes) box.addEventListener("change", followSelection);
amount?.addEventListener("input", followSelection);
// Going back restores the ticks and the amount, and not what followed from them.
addEventListener("pageshow", () => {
  const typed = amount && amount.value !== amount.defaultValue;
  if (typed) amount.closest("details").open = true;
  if (typed || boxes.some((box) => box.checked !== box.defaultChecked)) followSelection();
});
