// Stripe's Payment Element. Card details go from its frame to Stripe, and never through this page.
(() => {
  const form = document.getElementById("embedded");
  if (!window.Stripe) return;
  const [button, problem, place] = ["button", "[role=alert]", "#element"].map((part) => form.querySelector(part));
  const stripe = Stripe(form.dataset.key, { locale: document.documentElement.lang });
  const colorPrimary = getComputedStyle(form).getPropertyValue("--accent");
  const elements = stripe.elements({ clientSecret: form.dataset.secret, appearance: { variables: { colorPrimary } } });
  const element = elements.create("payment");
  element.on("ready", () => (button.disabled = false));
  place.replaceChildren();
  element.mount(place);

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    button.disabled = problem.hidden = true;
    // This returns only if it failed; otherwise Stripe sends the browser on.
    const { error } = await stripe.confirmPayment({ elements, confirmParams: { return_url: form.dataset.return } });
    if (error.code === "payment_intent_unexpected_state") return location.assign(form.dataset.return);
    problem.textContent = error.message;
    button.disabled = problem.hidden = false;
  });
})();
