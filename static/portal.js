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
let newest = 0;

async function followSelection() {
  const turn = ++newest;
  const query = new URLSearchParams({ lang: form.elements.lang.value, method: "" });
  for (const box of boxes) if (box.checked) query.append("entry", box.value);
  const [total, details] = ["total", "transfer-details"].map((id) => document.getElementById(id));
  if (total) total.textContent = total.dataset.plain;
  if (details) details.style.visibility = "hidden";
  const page = await fetched(`${form.getAttribute("action")}?${query}`);
  if (turn !== newest) return;
  for (const part of form.querySelectorAll("[data-live]")) {
    const fresh = page.getElementById(part.id);
    if (!fresh) return location.reload();
    part.replaceWith(fresh);
  }
}

for (const box of boxes) box.addEventListener("change", followSelection);
// Going back restores the ticks, and not what followed from them.
addEventListener("pageshow", () => boxes.some((box) => box.checked !== box.defaultChecked) && followSelection());
