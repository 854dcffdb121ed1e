// Keys for the item that has the focus. Each presses a button that works without them too.
const items = [...document.querySelectorAll(".item")];
let leaving = false;

(document.querySelector("[data-start]") ?? document.querySelector("[data-undo]"))?.focus();

document.addEventListener("keydown", (event) => {
  const region = event.target.closest(".item, .decided");
  if (!region || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toUpperCase();
  const step = { J: 1, K: -1 }[key];
  if (step) return items[items.indexOf(region) + step]?.focus();
  const scope = key === "U" ? document : region;
  const button = [...scope.querySelectorAll("[aria-keyshortcuts]")].find((b) => b.ariaKeyShortcuts === key);
  // A key that is held down must not go on to decide the next item.
  if (!button || event.repeat || leaving) return;
  event.preventDefault();
  leaving = true;
  button.click();
});

addEventListener("pageshow", () => (leaving = false));
