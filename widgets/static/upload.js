// Sends files a part at a time, since Jupyter's server drops a message of over 10 MB in silence.

const PART_BYTES = 2 ** 21;

function render({ model, el }) {
  const button = el.appendChild(document.createElement("button"));
  const input = el.appendChild(document.createElement("input"));
  button.className = "jupyter-widgets jupyter-button widget-button spmcmc-transfer";
  button.textContent = model.get("description");
  button.onclick = () => input.click();
  Object.assign(input, { type: "file", multiple: true, hidden: true, accept: model.get("accept") });

  let answer;
  model.on("msg:custom", (message) => answer?.(message.kind === "more"));
  function ask(message, buffers) {
    model.send(message, undefined, buffers);
    return new Promise((resolve) => (answer = resolve));
  }
  async function upload(files) {
    const offer = { kind: "offer", files: files.map(({ name, size }) => ({ name, size })) };
    if (!(await ask(offer))) return;
    const total = files.reduce((sum, file) => sum + file.size, 0);
    let sent = 0;
    for (const file of files) {
      for (let start = 0; start < file.size; start += PART_BYTES) {
        const part = await file.slice(start, start + PART_BYTES).arrayBuffer();
        button.textContent = `Sending: ${Math.round((100 * (sent += part.byteLength)) / total)}%`;
        if (!(await ask({ kind: "part", name: file.name }, [part]))) return;
      }
    }
    model.send({ kind: "end" });
  }
  input.onchange = async () => {
    button.disabled = true;
    try {
      if (input.files.length) await upload([...input.files]);
    } catch {
      model.send({ kind: "end" }); // Python finds that some is missing, and says so
    }
    input.value = ""; // so that the same file can be chosen again
    Object.assign(button, { disabled: false, textContent: model.get("description") });
  };
}

export default { render };
