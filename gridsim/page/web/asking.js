"use strict";

const byId = (id) => document.getElementById(id);
const token = () => Array.from(crypto.getRandomValues(new Uint8Array(8)), (each) => each.toString(16).padStart(2, "0")).join("");
const items = (lines) => lines.map((line) => make("li", {}, line));
const floats = (bytes, at = 0, count = bytes.length / 4) => new Float32Array(bytes.slice(4 * at, 4 * (at + count)).buffer);
const OFFLINE = "gridsim is no longer running. Start gridsim explore again, and your work will be under “Carry on with”.";

// Undoes `_send` in server.py. Gives the answer, if there is one, and throws any error.
async function ask(route, body, { signal, hear = () => {} } = {}) {
  const lost = (error) => Promise.reject(error.name === "AbortError" ? error : new Error(OFFLINE));
  const response = await fetch(route, { method: "POST", body: body instanceof Blob ? body : JSON.stringify(body), signal }).catch(lost);
  if (!response.ok) throw new Error(OFFLINE);
  const reader = response.body.getReader();
  let spare = new Uint8Array(0);
  const read = async (count) => {
    const bytes = new Uint8Array(count);
    for (let filled = 0; filled < count; ) {
      if (!spare.length) spare = (await reader.read().catch(lost)).value ?? (await lost({}));
      const piece = spare.subarray(0, count - filled);
      bytes.set(piece, filled);
      [filled, spare] = [filled + piece.length, spare.subarray(piece.length)];
    }
    return bytes;
  };
  for (let answer; ; ) {
    const [text, more] = new Uint32Array((await read(8)).buffer);
    const message = JSON.parse(new TextDecoder().decode(await read(text)));
    const payload = await read(more);
    signal?.throwIfAborted();
    if (message.kind === "error") throw new Error(message.message);
    if (message.kind === "end") return answer;
    if (message.kind === "answer") answer = message;
    else hear(message, payload);
  }
}

// Long work, of which only the latest is wanted. It shows its progress, and can be stopped.
class Job {
  constructor(bar, stop, fault) {
    Object.assign(this, { bar, stopButton: stop, fault, control: null });
    stop.onclick = () => this.stop();
  }

  stop() {
    this.control?.abort();
    this.control = null;
    this.bar.hidden = this.stopButton.hidden = true;
  }

  // Gives the fault, if there is one, or null if it was stopped or another took its place.
  async start(route, body, listeners) {
    this.stop();
    const control = (this.control = new AbortController());
    say(this.fault, null);
    this.bar.removeAttribute("value");
    // Work that takes only a moment does not make the page jump.
    const timer = setTimeout(() => this.control === control && (this.bar.hidden = this.stopButton.hidden = false), 400);
    const progress = ({ done, total }) => (this.bar.value = done / total);
    try {
      await ask(route, body, { signal: control.signal, hear: (message, payload) => ({ progress, ...listeners })[message.kind]?.(message, payload) });
      return "";
    } catch (error) {
      if (control.signal.aborted) return null;
      say(this.fault, error.message);
      return error.message;
    } finally {
      clearTimeout(timer);
      if (this.control === control) this.stop();
    }
  }
}
