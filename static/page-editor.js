// The preview follows what is typed. Without this, its button does the same.
let waiting;
document.addEventListener("input", ({ target }) => {
  if (target.form?.id !== "texts") return;
  clearTimeout(waiting);
  waiting = setTimeout(() => target.form.requestSubmit(document.getElementById("show-preview")), 400);
});
