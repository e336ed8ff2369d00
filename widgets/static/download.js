// A button that asks Python for a file, and saves it.

function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  const rest = () => Object.assign(button, { disabled: false, textContent: model.get("description") });
  button.className = "jupyter-widgets jupyter-button widget-button spmcmc-transfer";
  button.onclick = () => {
    Object.assign(button, { disabled: true, textContent: "Preparing…" });
    model.send({ kind: "wanted" });
  };
  model.on("msg:custom", (message, buffers) => {
    if (button.disabled && message.kind === "file") {
      const href = URL.createObjectURL(new Blob([buffers[0]]));
      Object.assign(document.createElement("a"), { href, download: message.name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
    rest();
  });
  rest();
}

export default { render };
