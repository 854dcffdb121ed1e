// The calls of Stripe.js that a Payment Element needs: Stripe(), elements(), create(), mount() and confirmPayment().
(() => {
  const home = new URL(document.currentScript.src);

  window.Stripe = (key) => ({
    elements({ clientSecret }) {
      const frame = document.createElement("iframe");
      frame.src = new URL(`frame?${new URLSearchParams({ key, secret: clientSecret })}`, home);
      frame.title = "Secure payment input frame";
      Object.assign(frame.style, { border: 0, width: "100%", height: "9.5rem", display: "block" });
      const element = {
        mount: (place) => (typeof place === "string" ? document.querySelector(place) : place).replaceChildren(frame),
        on: (name, listener) => name === "ready" && frame.addEventListener("load", listener),
      };
      return {
        frame,
        create(type) {
          if (type !== "payment") throw new Error(`There is no element of the type ${type}.`);
          return element;
        },
      };
    },

    async confirmPayment({ elements, confirmParams }) {
      const next = new URL(confirmParams.return_url);
      const { port1, port2 } = new MessageChannel();
      elements.frame.contentWindow.postMessage("confirm", home.origin, [port2]);
      const { error, paymentIntent } = await new Promise((resolve) => (port1.onmessage = ({ data }) => resolve(data)));
      if (error) return { error };
      next.searchParams.set("payment_intent", paymentIntent.id);
      next.searchParams.set("redirect_status", paymentIntent.status);
      location.assign(next);
      return new Promise(() => {});
    },
  });
})();
