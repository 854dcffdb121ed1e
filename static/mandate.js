// Names a mistake in the IBAN while it is typed. The server finds it, just as it does when the form is sent.
const iban = document.getElementById("iban");
const [mistake, bank] = ["iban-mistake", "iban-bank"].map((id) => document.getElementById(id));
let latest = 0;
let pause;

async function check(finished) {
  const turn = ++latest;
  const body = new URLSearchParams({ iban: iban.value, ...(finished && iban.value && { finished: "" }) });
  const answer = await fetch(iban.dataset.check, { method: "POST", body }).catch(() => null);
  const found = answer?.ok ? await answer.json() : {};
  if (turn !== latest) return;
  if (mistake.textContent !== (found.mistake ?? "")) mistake.textContent = found.mistake ?? "";
  bank.textContent = found.bank ?? "";
  if (found.mistake) iban.setAttribute("aria-invalid", "true");
  else iban.removeAttribute("aria-invalid");
}

iban.addEventListener("input", () => {
  clearTimeout(pause);
  pause = setTimeout(check, 300, false);
});
iban.addEventListener("blur", () => {
  clearTimeout(pause);
  check(true);
});
