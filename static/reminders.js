// Keys for the draft in view. Each presses a button or a link that works without them too.
let leaving = false;

document.querySelector("[data-start]")?.focus({ preventScroll: true });

document.addEventListener("keydown", (event) => {
  const open = document.querySelector(".decisions details[open]");
  if (event.key === "Escape" && open) {
    open.open = false;
    return open.querySelector("summary").focus();
  }
  if (event.ctrlKey || event.metaKey || event.altKey || open || event.target.matches("input, select, textarea")) return;
  const key = event.key.toUpperCase();
  const control = [...document.querySelectorAll("[aria-keyshortcuts]")].find((c) => c.ariaKeyShortcuts === key);
  // A key that is held down must not go on to send the next reminder.
  if (!control || event.repeat || leaving) return;
  event.preventDefault();
  leaving = !control.matches("summary");
  control.click();
  if (!leaving) control.parentElement.querySelector("[data-first]").focus();
});

addEventListener("pageshow", () => (leaving = false));
